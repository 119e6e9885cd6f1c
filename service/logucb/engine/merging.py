"""Turns concurrent calls into cycles, so that they share the trips to the store and the work on the model."""

from __future__ import annotations

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from logucb.engine import waiting

Item = TypeVar("Item")
Result = TypeVar("Result")

# A cycle takes no more calls once it is this heavy, which bounds how long it holds the event loop.
_CYCLE_WEIGHT = 50_000
# Gathering goes on while calls come at least this fast and taking them in uses this share of the time.
_CALLS_A_SECOND, _BUSY_SHARE = 400, 0.6
_LONGEST_GATHERING = 0.25
# It stops at this many calls, and at twice as many each time that still leaves some queueing.
_FIRST_TARGET = 16


class _Call(NamedTuple, Generic[Item, Result]):
    items: Sequence[Item]
    weight: int
    arrived: float
    results: asyncio.Future[Sequence[Result | Exception]]


class Merger(ABC, Generic[Item, Result]):
    """Runs one cycle at a time. A call that comes alone starts one at once, and is never split."""

    def __init__(self) -> None:
        self._calls: deque[_Call[Item, Result]] = deque()
        self._busy = False
        self._crowded = False
        self._target = _FIRST_TARGET

    def submit(self, items: Sequence[Item], weight: int) -> asyncio.Future[Sequence[Result | Exception]]:
        """Each item's result, or why it failed. `weight` is the call's cost, in candidates to score."""
        results: asyncio.Future[Sequence[Result | Exception]] = asyncio.get_running_loop().create_future()
        self._calls.append(_Call(items, weight, time.monotonic(), results))
        if not self._busy:
            self._busy = True
            waiting.start(self._run())
        return results

    async def _prepare(self, arrived: float) -> float:
        """Get ready for calls that had arrived by then, and return the latest arrival that may join them."""
        return math.inf

    @abstractmethod
    async def _cycle(self, items: Sequence[Item]) -> Sequence[Result | Exception]:
        """One result for each item."""

    async def _run(self) -> None:
        try:
            while self._calls:
                if self._crowded:
                    await self._gather()
                await self._run_cycle()
        finally:
            self._busy = False

    async def _gather(self) -> None:
        """Let in the calls that are queueing inside gRPC, where they can be neither merged nor counted.

        A cycle costs as much as several calls, so all are then answered sooner. And under overload it is this
        that fills the server's own queue, so that the excess is refused and does not wait unseen.
        """
        started, used, held = time.monotonic(), time.thread_time(), len(self._calls)
        while len(self._calls) < self._target:
            # A longer queue is judged over a longer time, so that one slow moment does not hide it.
            await asyncio.sleep(0.001 * self._target / _FIRST_TARGET)
            elapsed = time.monotonic() - started
            if (
                len(self._calls) - held < _CALLS_A_SECOND * elapsed
                or time.thread_time() - used < _BUSY_SHARE * elapsed
                or elapsed > _LONGEST_GATHERING
            ):
                self._target = _FIRST_TARGET
                return
        self._target *= 2

    async def _run_cycle(self) -> None:
        # Otherwise the oldest call sets the pace, as the last write's reply is often fresh enough for it.
        arrived = self._calls[-1 if self._crowded else 0].arrived
        calls = [self._calls.popleft()]
        try:
            latest, weight = await self._prepare(arrived), calls[0].weight
            while self._calls and self._calls[0].arrived <= latest and weight < _CYCLE_WEIGHT:
                calls.append(self._calls.popleft())
                weight += calls[-1].weight
            # A caller that has gone will show nothing, so its choice must not count as an impression.
            calls = [call for call in calls if not call.results.cancelled()]
            results = await self._cycle([item for call in calls for item in call.items]) if calls else []
        except Exception as error:
            results = [error] * sum(len(call.items) for call in calls)
        self._crowded, end = len(calls) + len(self._calls) > 2, 0
        for call in calls:
            start, end = end, end + len(call.items)
            if not call.results.cancelled():
                call.results.set_result(results[start:end])
