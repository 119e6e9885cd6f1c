"""Deadlines and retries, for single calls and for the items of a batch."""

from __future__ import annotations

import math
import random
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from logucb.client.batching import Batcher
from logucb.client.channels import Target
from logucb.client.errors import ServiceError, UnavailableError
from logucb.client.replicas import Replicas
from logucb.client.runtimes import Runtime
from logucb.errors import UserError

_FIRST_PAUSE = 0.025
_LONGEST_PAUSE = 1.0
_LONGEST_TIMEOUT = 86_400.0
# The shared generator is the application's to seed.
_jitter = random.SystemRandom()


class Session:
    """Every request that it is given must be safe to send twice."""

    def __init__(
        self, target: Target, runtime: Runtime, timeout: float, retries: int, connections: int, lanes: int
    ) -> None:
        for name, value, least in (
            ("retries", retries, 0),
            ("connections", connections, 1),
            ("lanes", lanes, 1),
        ):
            if value < least:
                raise UserError(f"{name} is {value}; it must be at least {least}")
        self.retries, self._runtime, self._timeout = retries, runtime, timeout
        self.deadline(timeout)
        self.replicas = Replicas(target, runtime, connections)
        lanes *= connections * len(target.addresses)
        self._batchers = {m: Batcher(m, self.replicas, runtime, lanes) for m in ("SelectArm", "ReportReward")}

    def deadline(self, timeout: float | None) -> float:
        seconds = self._timeout if timeout is None else timeout
        if math.isnan(seconds):
            raise UserError("timeout is nan; it must be a number of seconds")
        return time.monotonic() + min(seconds, _LONGEST_TIMEOUT)

    async def call(self, method: str, request: Any, deadline: float) -> Any:
        """The response to one request, which may travel in a batch with other callers'."""
        batcher = self._batchers.get(method)

        async def attempt(_: Sequence[Any]) -> list[Any]:
            if batcher is None:
                return [await self.replicas.attempt(method, request, deadline)]
            return [await batcher.one(request, deadline)]

        (outcome,) = await self._persist(attempt, [request], deadline)
        if isinstance(outcome, ServiceError):
            raise outcome
        return outcome

    async def call_batch(self, method: str, items: Sequence[Any], deadline: float) -> list[Any]:
        """An outcome for each item. An item that is an error already is passed through."""
        return await self._persist(lambda part: self._batchers[method].many(part, deadline), items, deadline)

    async def _persist(
        self, attempt: Callable[[Sequence[Any]], Awaitable[list[Any]]], items: Sequence[Any], deadline: float
    ) -> list[Any]:
        """Send again what was UNAVAILABLE. Overload is not retried, as that would add to it."""
        outcomes = list(items)
        pending = [i for i, item in enumerate(items) if not isinstance(item, ServiceError)]
        pause = _FIRST_PAUSE
        for retries_left in range(self.retries, -1, -1):
            for i, outcome in zip(pending, await attempt([items[i] for i in pending]), strict=True):
                outcomes[i] = outcome
            pending = [i for i in pending if isinstance(outcomes[i], UnavailableError)]
            if not pending or not retries_left or time.monotonic() + 2 * pause > deadline:
                break
            await self._runtime.sleep(pause * _jitter.uniform(0.5, 1.5))
            pause = min(2 * pause, _LONGEST_PAUSE)
        return outcomes
