"""The three ways to send decisions and their clicks: unary calls, batches, and a stream."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Sequence
from typing import Any

import grpc

from logucb.client.errors import error_for
from logucb.v1 import bandit_pb2 as pb
from logucb.v1.bandit_pb2_grpc import BanditServiceStub

_CLOSING = 0.5


class BatchSender:
    """Sends batch calls, and retries nothing. Its subclasses return the same response types."""

    def __init__(self, channel: grpc.aio.Channel, timeout: float, metadata: Any) -> None:
        self._stub: Any = BanditServiceStub(channel)
        self._options = {"timeout": timeout, "metadata": metadata}

    async def select(self, requests: Sequence[pb.SelectArmRequest], request_id: str) -> Any:
        batch = pb.BatchSelectArmRequest(requests=requests, request_id=request_id)
        return await self._stub.BatchSelectArm(batch, **self._options)

    async def report(self, rewards: Sequence[pb.ReportRewardRequest]) -> Any:
        return await self._stub.BatchReportReward(
            pb.BatchReportRewardRequest(requests=rewards), **self._options
        )

    async def close(self) -> None:
        """End any call that is still open."""


class UnarySender(BatchSender):
    async def select(self, requests: Sequence[pb.SelectArmRequest], request_id: str) -> Any:
        (request,) = requests
        request.request_id = request_id
        return pb.BatchSelectArmResponse(responses=[await self._stub.SelectArm(request, **self._options)])

    async def report(self, rewards: Sequence[pb.ReportRewardRequest]) -> Any:
        if len(rewards) > 1:  # A list can get several clicks.
            return await super().report(rewards)
        (reward,) = rewards
        return pb.BatchReportRewardResponse(
            responses=[await self._stub.ReportReward(reward, **self._options)]
        )


class StreamSender(BatchSender):
    """Writes without waiting for earlier answers, and opens a new stream when one ends."""

    def __init__(self, channel: grpc.aio.Channel, timeout: float, metadata: Any) -> None:
        super().__init__(channel, timeout, metadata)
        self._reader: asyncio.Task[None] | None = None
        self._outbox: asyncio.Queue[pb.StreamBatchesRequest | None] = asyncio.Queue()
        self._answers: deque[asyncio.Future[Any]] = deque()

    async def select(self, requests: Sequence[pb.SelectArmRequest], request_id: str) -> Any:
        message = pb.StreamBatchesRequest()
        message.select.requests.extend(requests)
        message.select.request_id = request_id
        return (await self._exchange(message)).select

    async def report(self, rewards: Sequence[pb.ReportRewardRequest]) -> Any:
        message = pb.StreamBatchesRequest(report=pb.BatchReportRewardRequest(requests=rewards))
        return (await self._exchange(message)).report

    async def close(self) -> None:
        # A stream that is merely dropped ends after its event loop has, and gRPC then logs an error.
        if self._reader is not None:
            self._outbox.put_nowait(None)
            await asyncio.wait([self._reader], timeout=_CLOSING)

    async def _exchange(self, message: pb.StreamBatchesRequest) -> Any:
        if self._reader is None or self._reader.done():
            self._outbox = asyncio.Queue()
            self._reader = asyncio.create_task(self._read())
        self._answers.append(answer := asyncio.get_running_loop().create_future())
        self._outbox.put_nowait(message)
        try:
            async with asyncio.timeout(self._options["timeout"]):
                return await answer
        except TimeoutError:
            raise error_for(grpc.StatusCode.DEADLINE_EXCEEDED, "the stream gave no answer in time") from None

    async def _read(self) -> None:
        call = self._stub.StreamBatches(metadata=self._options["metadata"])
        writer = asyncio.create_task(self._write(call))
        code, message = grpc.StatusCode.UNAVAILABLE, "the service ended the stream"
        try:
            async for response in call:
                if not (answer := self._answers.popleft()).done():
                    answer.set_result(response)
        except grpc.aio.AioRpcError as error:
            code, message = error.code(), error.details() or ""
        finally:
            writer.cancel()
            while self._answers:
                if not (answer := self._answers.popleft()).done():
                    answer.set_exception(error_for(code, message))

    async def _write(self, call: Any) -> None:
        # When the stream breaks, the reader gets the status.
        with contextlib.suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
            while (message := await self._outbox.get()) is not None:
                await call.write(message)
            await call.done_writing()


SENDERS: dict[str, type[BatchSender]] = {"unary": UnarySender, "batch": BatchSender, "stream": StreamSender}
