"""The gRPC handlers: admission, parsing, status codes and timing around each method."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeAlias

import grpc

from logucb.engine import limits, waiting
from logucb.engine.engine import Engine
from logucb.engine.errors import OverloadedError, UnavailableError
from logucb.engine.parsing import parse_message
from logucb.server.admission import OVERLOADED, Admission
from logucb.server.methods import Methods, model_named, refused
from logucb.server.status import status_of
from logucb.v1 import bandit_pb2
from logucb_core import InputError

Context: TypeAlias = "grpc.aio.ServicerContext[bytes, bytes]"

SERVICE = bandit_pb2.DESCRIPTOR.services_by_name["BanditService"]
_STREAM = "StreamBatches"
# A stream's messages overlap up to this many, so that they share cycles. Flow control holds back the rest.
_STREAM_DEPTH = 32
# One of more bytes than this gains nothing from sharing, and is answered before the next is read.
_LARGE_MESSAGE = 128 << 10
_REFUSAL = status_of(OverloadedError(OVERLOADED))
_CODE_NAMES = {code.value[0]: code.name for code in grpc.StatusCode}


class Handlers:
    """Unary calls are taken as streams of one message, so that a worker that is full need not receive it."""

    def __init__(self, engine: Engine, admission: Admission) -> None:
        self._engine = engine
        self._methods = Methods(engine)
        self._admission = admission
        self._readers: set[asyncio.Task[None]] = set()
        self._draining = False

    def add_to(self, server: grpc.aio.Server) -> None:
        handlers: dict[str, Any] = {
            name: grpc.stream_unary_rpc_method_handler(self._unary(name)) for name in SERVICE.methods_by_name
        }
        handlers[_STREAM] = grpc.stream_stream_rpc_method_handler(self._stream)
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE.full_name, handlers)])

    def drain(self) -> None:
        """End each stream once the messages that it has taken are answered."""
        self._draining = True
        for reader in self._readers:
            reader.cancel()

    def _unary(self, method: str) -> Callable[[object, Context], Awaitable[bytes]]:
        admission, selects = self._admission, method.endswith("SelectArm")

        async def handle(_: object, context: Context) -> bytes:
            status, size = _REFUSAL, 0
            if admission.enter_unread(selects):
                try:
                    data = await admission.receive(context.read, selects)
                    size = admission.keep(len(data))
                except (InputError, OverloadedError) as error:
                    status = status_of(error)
                else:
                    try:
                        return await self._answer(method, data)
                    except Exception as error:
                        return _fail(context, status_of(error))
                finally:
                    admission.leave(selects, size)
            self._count("rpc_errors_total", method, None, status[0].name)
            return _fail(context, status)

        return handle

    async def _answer(self, method: str, data: bytes, request: Any = None) -> bytes:
        started, engine = time.perf_counter(), self._engine
        try:
            if request is None:
                request = parse_message(f"{method}Request", data)
            response = await getattr(self._methods, method)(request)
            if method == _STREAM or method.startswith("Batch"):
                for batch in (response.select, response.report) if method == _STREAM else (response,):
                    for item in batch.errors:
                        self._count("item_errors_total", method, request, _CODE_NAMES[item.code])
            answer: bytes = response.SerializeToString()
            return answer
        except Exception as error:
            self._count("rpc_errors_total", method, request, status_of(error)[0].name)
            raise
        finally:
            series = "rpc_duration_seconds", self._label(method, request), method
            engine.measurements.observe(series, (time.perf_counter() - started,))

    def _count(self, name: str, method: str, request: Any, code: str) -> None:
        self._engine.measurements.values[name, self._label(method, request), method, code] += 1

    def _label(self, method: str, request: Any) -> str:
        name = None if request is None else model_named(method, request)
        return "" if name is None else self._engine.label(name)

    async def _stream(self, _: object, context: Context) -> None:
        with self._admission.stream():
            await self._converse(context)

    async def _converse(self, context: Context) -> None:
        answers: asyncio.Queue[asyncio.Task[bytes] | None] = asyncio.Queue()
        room = asyncio.Semaphore(_STREAM_DEPTH)
        reader = waiting.start(self._read(context, answers, room))
        reader.add_done_callback(lambda _: answers.put_nowait(None))
        self._readers.add(reader)
        try:
            while answer := await answers.get():
                await context.write(await answer)
                room.release()
        finally:
            self._readers.discard(reader)
            reader.cancel()
            while not answers.empty():
                if unanswered := answers.get_nowait():
                    unanswered.cancel()
        error = UnavailableError("the server is stopping; open another stream") if self._draining else None
        failure = error if reader.cancelled() else reader.exception() or error
        if isinstance(failure, Exception):
            status = status_of(failure)
            self._count("rpc_errors_total", _STREAM, None, status[0].name)
            await context.abort(*status)

    async def _read(
        self, context: Context, answers: asyncio.Queue[asyncio.Task[bytes] | None], room: asyncio.Semaphore
    ) -> None:
        while not self._draining and await room.acquire() and isinstance(data := await context.read(), bytes):
            request = parse_message(f"{_STREAM}Request", data)
            for name in ("select", "report"):
                count = len(getattr(request, name).requests)
                limits.check(count, limits.BATCH_ITEMS, f"{name}.requests", "items")
            answer = waiting.start(self._answer_message(data, request))
            answers.put_nowait(answer)
            if len(data) > _LARGE_MESSAGE:
                await asyncio.wait([answer])

    async def _answer_message(self, data: bytes, request: Any) -> bytes:
        admission, selects, size = self._admission, not request.report.requests, 0
        if not admission.enter(selects):
            return self._refuse_message(request, OverloadedError(OVERLOADED))
        try:
            size = admission.keep(len(data))
            return await self._answer(_STREAM, data, request)
        except OverloadedError as error:
            return self._refuse_message(request, error)
        except Exception as error:
            return refused(request, error).SerializeToString()
        finally:
            admission.leave(selects, size)

    def _refuse_message(self, request: Any, error: OverloadedError) -> bytes:
        self._count("rpc_errors_total", _STREAM, request, _REFUSAL[0].name)
        return refused(request, error).SerializeToString()


def _fail(context: Context, status: tuple[grpc.StatusCode, str]) -> bytes:
    # This is cheaper than `abort`, whose exception also keeps the request until the next garbage collection.
    context.set_code(status[0])
    context.set_details(status[1])
    return b""
