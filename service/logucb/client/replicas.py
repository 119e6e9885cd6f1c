"""One attempt at one RPC, on the next replica in turn."""

import itertools
import threading
import time
from dataclasses import dataclass
from typing import Any

import grpc

from logucb.client.channels import Target
from logucb.client.errors import ServiceError, deadline_error, error_for
from logucb.client.runtimes import Runtime
from logucb.v1.bandit_pb2_grpc import BanditServiceStub
from logucb.v1.insights_pb2_grpc import InsightServiceStub
from logucb.v1.models_pb2_grpc import ModelServiceStub

_STUBS = [
    BanditServiceStub,
    ModelServiceStub,
    InsightServiceStub,
]
_SHORTEST_EJECTION, _LONGEST_EJECTION = 1.0, 30.0
_UNANSWERED = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


@dataclass
class _Replica:
    address: str
    channel: Any
    methods: dict[str, Any]
    ejected_until: float = 0.0


class Replicas:
    """Channels open on first use, so a client may be made before a fork or outside an event loop."""

    def __init__(self, target: Target, runtime: Runtime, connections: int) -> None:
        self._target, self._runtime = target, runtime
        self._addresses = target.addresses * connections
        self._open: list[_Replica] = []
        self._turns = itertools.count()
        self._lock = threading.Lock()
        self._closed = False

    async def attempt(self, method: str, request: Any, deadline: float) -> Any:
        """The response, or the `ServiceError`. `deadline` is on the clock of `time.monotonic`."""
        now = time.monotonic()
        if now >= deadline:
            return deadline_error()
        replica = self._next(now)
        call = replica.methods[method]
        try:
            return await self._runtime.result(
                call(request, timeout=deadline - now, metadata=self._target.metadata)
            )
        except grpc.RpcError as error:
            code, message = error.code(), error.details() or ""
        if code is grpc.StatusCode.CANCELLED and not self._closed:
            # This is how gRPC ends the calls that a server which is stopping had not yet taken in.
            code, message = grpc.StatusCode.UNAVAILABLE, "the server did not take the call in"
        if code in _UNANSWERED:
            # A replica that hangs costs a caller's whole deadline, so it is left alone for longer.
            end = time.monotonic()
            replica.ejected_until = end + min(max(10 * (end - now), _SHORTEST_EJECTION), _LONGEST_EJECTION)
            message = f"{replica.address}: {message}"
        return error_for(code, message)

    async def close(self) -> None:
        with self._lock:
            self._closed, replicas, self._open = True, self._open, []
        for replica in replicas:
            await self._runtime.result(replica.channel.close())

    def _next(self, now: float) -> _Replica:
        replicas = self._open or self._connect()
        usable = [replica for replica in replicas if replica.ejected_until <= now] or replicas
        return usable[next(self._turns) % len(usable)]

    def _connect(self) -> list[_Replica]:
        with self._lock:
            if self._closed:
                raise ServiceError("the client is closed", grpc.StatusCode.CANCELLED)
            if not self._open:
                channels = [(a, self._target.open(self._runtime.library, a)) for a in self._addresses]
                self._open = [_Replica(address, each, _methods(each)) for address, each in channels]
            return self._open


def _methods(channel: Any) -> dict[str, Any]:
    """Every service's RPCs by name."""
    return {name: call for stub in _STUBS for name, call in vars(stub(channel)).items()}
