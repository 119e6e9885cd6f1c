"""Keeps callers from piling up behind a store that hangs."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from logucb.engine import waiting
from logucb.engine.errors import ReplacedError, UnavailableError
from logucb.engine.meter import Meter
from logucb.replica.model_thread import ModelThread
from logucb.store.model_store import SupersededError
from logucb.store.scripts import StoreError
from logucb_core import SettingsError, StateError

T = TypeVar("T")

_OUT_OF_REACH = "the store is out of reach; it is safe to retry"


class CircuitBreaker:
    """Opens when a store operation takes over `budget` seconds, and closes when that operation ends.

    The time during which the model's `thread` is at work is no fault of the store's, and does not count.
    """

    def __init__(self, meter: Meter, budget: float, thread: ModelThread) -> None:
        self._paused = lambda: thread.busy
        self._meter = meter
        self._budget = budget
        self._overdue: asyncio.Future[Any] | None = None

    @property
    def is_open(self) -> bool:
        return self._overdue is not None and not self._overdue.done()

    async def in_time(self, work: asyncio.Future[Any]) -> bool:
        """Whether the work ends within the budget. If not, it goes on, and the circuit opens."""
        if not (done := await waiting.finishes(work, self._budget, self._paused)):
            self._overdue = work
        return done

    async def call(self, operation: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """The operation's result, or `UnavailableError` if the circuit is open or the store fails."""
        if self._overdue and not await waiting.finishes(self._overdue, 0.01):
            raise UnavailableError(_OUT_OF_REACH)
        if not await self.in_time(work := waiting.start(operation())):
            raise UnavailableError(_OUT_OF_REACH)
        try:
            return work.result()
        except SupersededError as error:
            raise ReplacedError(error.model) from None
        except (StoreError, StateError, SettingsError) as error:
            self._meter.fault(error)
            raise UnavailableError(_OUT_OF_REACH if isinstance(error, StoreError) else str(error)) from None
