"""The client's layers put together: deadlines, then batching, then retries, then replicas."""

import math
import time
from collections.abc import Sequence
from typing import Any, ClassVar

from logucb.client.batching import Batcher
from logucb.client.channels import Target, Tls
from logucb.client.errors import ServiceError
from logucb.client.replicas import Replicas
from logucb.client.retries import Retrier
from logucb.client.runtimes import Runtime
from logucb.errors import UserError
from logucb.v1 import bandit_pb2 as pb

# gRPC's clock and a thread's wait both overflow on an infinite timeout.
_LONGEST_TIMEOUT = 86_400.0


class Session:
    """What `Client` and `AsyncClient` share: their arguments, their connections, and making a call."""

    _runtime: ClassVar[type[Runtime]]

    def __init__(
        self,
        address: str | Sequence[str],
        *,
        model: str = "default",
        timeout: float = 10.0,
        retries: int = 4,
        token: str | None = None,
        tls: Tls | bool = False,
        connections: int = 1,
        lanes: int = 2,
    ) -> None:
        target, runtime = Target(address, tls, token), self._runtime()
        limits = ("retries", retries, 0), ("connections", connections, 1), ("lanes", lanes, 1)
        for name, value, least in limits:
            if value < least:
                raise UserError(f"{name} is {value}; it must be at least {least}")
        if not timeout > 0:
            raise UserError(f"timeout is {timeout}; it must be above 0 seconds")
        self._model, self._timeout = model, timeout
        self._replicas = Replicas(target, runtime, connections)
        self._retrier = Retrier(self._replicas, runtime, retries)
        lanes *= connections * len(target.addresses)
        self._batchers = {m: Batcher(m, self._retrier, runtime, lanes) for m in ("SelectArm", "ReportReward")}

    def _deadline(self, timeout: float | None) -> float:
        seconds = self._timeout if timeout is None else timeout
        if math.isnan(seconds):
            raise UserError("timeout is nan; it must be a number of seconds")
        return time.monotonic() + min(seconds, _LONGEST_TIMEOUT)

    async def _call(self, method: str, request: object, timeout: float | None) -> object:
        return await self._call_by(method, request, self._deadline(timeout))

    async def _call_by(self, method: str, request: Any, deadline: float) -> Any:
        """The response to one request, which may travel in a batch with other callers'."""
        if batcher := self._batchers.get(method):
            outcome = await batcher.one(request, deadline)
        else:
            (outcome,) = await self._retrier.send(method, request, deadline)
        if isinstance(outcome, ServiceError):
            raise outcome
        return outcome

    async def _call_batch(self, method: str, items: Sequence[Any], timeout: float | None) -> list[Any]:
        """An outcome for each item. An item that is an error already is passed through."""
        valid = [item for item in items if not isinstance(item, ServiceError)]
        outcomes = iter(await self._batchers[method].many(valid, self._deadline(timeout)))
        return [item if isinstance(item, ServiceError) else next(outcomes) for item in items]

    async def _registered_arms(self, model: str | None, timeout: float | None) -> list[pb.Arm]:
        request, deadline = pb.ListArmsRequest(model=model or self._model), self._deadline(timeout)
        arms: list[pb.Arm] = []
        while True:
            page = await self._call_by("ListArms", request, deadline)
            arms += page.arms
            if not page.next_page_token:
                return arms
            request.page_token = page.next_page_token
