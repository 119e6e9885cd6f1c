"""Waiting for the store on a budget that only the store's slowness uses up."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

_TICK = 0.005
_running: set[asyncio.Task[Any]] = set()


def start(work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
    """Run work to its end, whether or not anyone still waits for its result."""
    task = asyncio.get_running_loop().create_task(work)
    _running.add(task)
    task.add_done_callback(_forget)
    return task


async def finishes(work: asyncio.Future[Any], budget: float) -> bool:
    """Whether the work ends within `budget` seconds of waiting. It is never cancelled.

    A plain timeout would also fire when this process is merely busy or was not scheduled, with the store's
    reply lying unread. So time is charged in short ticks, each for no more than its length, less the CPU time
    used. A tick always costs something, so that a busy process still notices a store that hangs.
    """
    if work.done():
        return True
    loop = asyncio.get_running_loop()
    waiter: asyncio.Future[None] = loop.create_future()
    timer: asyncio.TimerHandle

    def wake(_: object = None) -> None:
        if not waiter.done():
            waiter.set_result(None)

    def tick(left: float, idle_before: float | None) -> None:
        nonlocal timer
        idle = _idle_time()
        left -= _TICK if idle_before is None else min(max(idle - idle_before, _TICK / 5), _TICK * 1.5)
        if left > 0:
            timer = loop.call_later(min(left, _TICK), tick, left, idle)
        else:
            wake()

    # Most waits end before the first tick, and are spared the system call that reads the CPU time.
    timer = loop.call_later(min(budget, _TICK), tick, budget, None)
    work.add_done_callback(wake)
    try:
        await waiter
    finally:
        timer.cancel()
        work.remove_done_callback(wake)
    return work.done()


def _idle_time() -> float:
    return time.monotonic() - time.process_time()


def _forget(task: asyncio.Task[Any]) -> None:
    _running.discard(task)
    if not task.cancelled():
        task.exception()
