"""Bounds the calls and the bytes that one worker holds. Calls beyond that are refused unread."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

from logucb.engine.errors import OverloadedError
from logucb.server.backlog import Backlog
from logucb.wire import limits
from logucb_core import InputError

OVERLOADED = "the server is overloaded and did nothing; retry after a pause"

# A message's size is unknown until it is all there, so only this many are received at a time. One that takes
# longer than this many seconds stops counting, so that slow senders cannot keep others out.
_READERS, _SLOW_READ = 8, 0.25
_RECENT = 4


class Admission:
    """Selections have room of their own: rewards that wait for a Redis that hangs must not crowd them out."""

    def __init__(self, max_pending: int, open_calls: Callable[[], int]) -> None:
        self._max_pending = max_pending
        self._calls = {True: 0, False: 0}
        self._bytes = 0
        self._sizes = deque([1], maxlen=_RECENT)
        self._readers = asyncio.Semaphore(_READERS)
        self._streams = self._http_calls = 0
        self._backlog = Backlog(self._room, lambda: open_calls() - self._taken_from_grpc())

    @contextmanager
    def stream(self) -> Iterator[None]:
        """Count an open stream, so that it is not taken for a call that is queueing."""
        self._streams += 1
        try:
            yield
        finally:
            self._streams -= 1

    def enter(self, selects: bool) -> bool:
        """Whether there is room for a call. If so, it must `leave`."""
        if self._calls[selects] >= self._max_pending:
            return False
        self._calls[selects] += 1
        return True

    def enter_unread(self, selects: bool) -> bool:
        """As `enter`, for a call that gRPC has just handed over."""
        if not (admitted := self._backlog.admits() and self.enter(selects)):
            self._backlog.note_refusal()
        return admitted

    def has_room(self, selects: bool, size: int) -> bool:
        """Whether a call of this many bytes would be let in now."""
        return self._calls[selects] < self._max_pending and self._bytes + size <= limits.PENDING_BYTES

    def enter_http(self, selects: bool) -> None:
        """As `enter`, or raise `OverloadedError`. The call must `leave_http`."""
        if not self.enter(selects):
            raise OverloadedError(OVERLOADED)
        self._http_calls += 1

    def leave_http(self, selects: bool) -> None:
        self._http_calls -= 1
        self.leave(selects, 0)

    def leave(self, selects: bool, size: int) -> None:
        self._calls[selects] -= 1
        self._bytes -= size

    async def receive(self, read: Callable[[], Awaitable[object]], selects: bool) -> bytes:
        """A call's one message, or `OverloadedError` if the calls that are held are unlikely to fit."""
        await self._readers.acquire()
        counted = True

        def stop_counting() -> None:
            nonlocal counted
            if counted:
                counted = False
                self._readers.release()

        timer = asyncio.get_running_loop().call_later(_SLOW_READ, stop_counting)
        try:
            if self._calls[selects] > self._room():
                raise OverloadedError(OVERLOADED)
            data = await read()
        finally:
            timer.cancel()
            stop_counting()
        if not isinstance(data, bytes):
            raise InputError("the call has no request message")
        self._sizes.append(len(data) or 1)
        return data

    def keep(self, size: int) -> int:
        """Count a message's bytes until its call leaves, or raise `OverloadedError`."""
        if self._bytes + size > limits.PENDING_BYTES:
            raise OverloadedError(OVERLOADED)
        self._bytes += size
        return size

    def release(self, size: int) -> None:
        """Stop counting bytes that were kept, apart from any call."""
        self._bytes -= size

    def _taken_from_grpc(self) -> int:
        return self._streams + sum(self._calls.values()) - self._http_calls

    def _room(self) -> int:
        """How many calls fit, if they are like the smallest of the last few."""
        return min(self._max_pending, limits.PENDING_BYTES // min(self._sizes))
