"""The gRPC handlers: admission, parsing and status codes around each method."""

from __future__ import annotations

import asyncio
from typing import TypeAlias

import grpc

from logucb.engine import waiting
from logucb.engine.errors import OverloadedError, UnavailableError
from logucb.server import methods
from logucb.server.admission import OVERLOADED, Admission
from logucb.server.calls import STREAM, UNARY, Calls, Rpc
from logucb.server.conversion import convert
from logucb.server.status import status_of
from logucb.v1 import bandit_pb2 as pb
from logucb.wire import limits
from logucb.wire.pieces import PIECE_BYTES
from logucb.wire.requests import Request, parse_message
from logucb_core import InputError

Context: TypeAlias = "grpc.aio.ServicerContext[bytes, bytes]"

# A stream's messages overlap up to this many, so that they share batches. Flow control holds back the rest.
_STREAM_DEPTH = 32
# One of more bytes than this gains nothing from sharing, and is answered before the next is read.
_LARGE_MESSAGE = 128 << 10
_REFUSAL = status_of(OverloadedError(OVERLOADED))


class Handlers:
    """Unary calls are taken as streams of one message, so that a worker that is full need not receive it."""

    def __init__(self, calls: Calls, admission: Admission) -> None:
        self._calls = calls
        self._admission = admission
        self._readers: set[asyncio.Task[None]] = set()
        self._draining = False

    def add_to(self, server: grpc.aio.Server) -> None:
        stream: grpc.RpcMethodHandler[bytes, bytes] = grpc.stream_stream_rpc_method_handler(self._stream)
        services = {STREAM.service.full_name: {STREAM.name: stream}}
        for rpc in UNARY:
            services.setdefault(rpc.service.full_name, {})[rpc.name] = self._unary(rpc)
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(name, handlers) for name, handlers in services.items()]
        )

    def drain(self) -> None:
        """End each stream once the messages that it has taken are answered."""
        self._draining = True
        for reader in self._readers:
            reader.cancel()

    def _unary(self, rpc: Rpc[Request]) -> grpc.RpcMethodHandler[bytes, bytes]:
        admission, selects = self._admission, rpc.selects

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
                        response = await self._calls.answer(rpc, _parse(rpc.request_type, data), size)
                        return response.SerializeToString()
                    except Exception as error:
                        return _fail(context, status_of(error))
                finally:
                    admission.leave(selects, size)
            self._calls.count_error(rpc, None, status[0])
            return _fail(context, status)

        return grpc.stream_unary_rpc_method_handler(handle)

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
            self._calls.count_error(STREAM, None, status[0])
            await context.abort(*status)

    async def _read(
        self, context: Context, answers: asyncio.Queue[asyncio.Task[bytes] | None], room: asyncio.Semaphore
    ) -> None:
        while not self._draining and await room.acquire() and isinstance(data := await context.read(), bytes):
            request = await _parse(pb.StreamBatchesRequest, data)
            limits.check(len(request.select.requests), limits.BATCH_ITEMS, "select.requests", "items")
            limits.check(len(request.report.requests), limits.BATCH_ITEMS, "report.requests", "items")
            answer = waiting.start(self._answer_message(data, request))
            answers.put_nowait(answer)
            if len(data) > _LARGE_MESSAGE:
                await asyncio.wait([answer])

    async def _answer_message(self, data: bytes, request: pb.StreamBatchesRequest) -> bytes:
        admission, selects, size = self._admission, not request.report.requests, 0
        if not admission.enter(selects):
            return self._refuse_message(request, OverloadedError(OVERLOADED))
        try:
            size = admission.keep(len(data))
            return (await self._calls.answer(STREAM, request, size)).SerializeToString()
        except OverloadedError as error:
            return self._refuse_message(request, error)
        except Exception as error:
            return methods.refused(request, error).SerializeToString()
        finally:
            admission.leave(selects, size)

    def _refuse_message(self, request: pb.StreamBatchesRequest, error: OverloadedError) -> bytes:
        self._calls.count_error(STREAM, request, _REFUSAL[0])
        return methods.refused(request, error).SerializeToString()


async def _parse(kind: type[Request], data: bytes) -> Request:
    return await convert(lambda: parse_message(kind, data), long=len(data) > PIECE_BYTES)


def _fail(context: Context, status: tuple[grpc.StatusCode, str]) -> bytes:
    # This is cheaper than `abort`, whose exception also keeps the request until the next garbage collection.
    context.set_code(status[0])
    context.set_details(status[1])
    return b""
