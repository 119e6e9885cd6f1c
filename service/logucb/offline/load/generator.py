"""Sends a workload on a schedule (an open loop), or as fast as answers come (a closed loop)."""

import asyncio
import contextlib
import itertools
import math
import secrets
import selectors
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import grpc
import numpy as np

from logucb.client.channels import Target
from logucb.client.errors import ServiceError, error_for
from logucb.errors import UserError
from logucb.offline.load.results import Results
from logucb.offline.load.senders import SENDERS, BatchSender
from logucb.offline.load.workload import Workload
from logucb.v1 import bandit_pb2 as pb

NOT_SENT = "NOT_SENT"
"""The status of what an open loop dropped, because too much was unanswered or it fell too far behind."""

_MAX_UNANSWERED_DECISIONS = 50_000
_MAX_UNANSWERED_CALLS = 5_000


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How the requests are sent. Times are in seconds."""

    rpc: str = "unary"
    batch_size: int = 100
    """The decisions in each batch or stream message."""
    rate: float | None = None
    """Decisions a second, in Poisson arrivals. None makes a closed loop of `concurrency` callers."""
    concurrency: int = 16
    connections: int = 1
    """To each address."""
    seconds: float = 10.0
    warmup: float = 2.0
    timeout: float = 5.0
    request_ids: bool = False
    """Whether each call carries a request id, as a caller that retries does."""
    seed: int = 0

    def __post_init__(self) -> None:
        if self.rpc not in SENDERS:
            raise UserError(f"the RPC is {self.rpc!r}; it must be one of {', '.join(SENDERS)}")
        for name in ("batch_size", "rate", "concurrency", "connections", "seconds", "timeout"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise UserError(f"{name.replace('_', ' ')} is {value}; it must be above 0 and finite")
        if not 0 <= self.warmup < math.inf:
            raise UserError(f"the warm-up is {self.warmup}; it must be 0 or more seconds")

    @property
    def call_size(self) -> int:
        return 1 if self.rpc == "unary" else self.batch_size


def generate(
    target: Target, workload: Workload, plan: Plan, on_start: Callable[[], object] | None = None
) -> Results:
    """Warm up, call `on_start`, and measure. A service that fails the very first call is an error."""
    # epoll rounds a wait up to a millisecond, which an open loop would count as latency; select does not.
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selectors.SelectSelector())) as runner:
        return runner.run(_generate(target, workload, plan, on_start))


async def _generate(
    target: Target, workload: Workload, plan: Plan, on_start: Callable[[], object] | None
) -> Results:
    async with contextlib.AsyncExitStack() as stack:
        senders = []
        for address in target.addresses * plan.connections:
            channel = await stack.enter_async_context(target.open(grpc.aio, address))
            senders.append(SENDERS[plan.rpc](channel, plan.timeout, target.metadata))
            stack.push_async_callback(senders[-1].close)
        traffic = _Traffic(senders, workload, plan)
        for address in target.addresses * plan.connections:
            await traffic.call(time.perf_counter(), first := Results())
            for status, message in first.messages.items():
                raise error_for(
                    grpc.StatusCode[status], f"the first call to {address} got {status}: {message}"
                )
        await traffic.run(plan.warmup)
        if on_start is not None:
            on_start()
        return await traffic.run(plan.seconds)


class _Traffic:
    def __init__(self, senders: list[BatchSender], workload: Workload, plan: Plan) -> None:
        self._senders, self._plan, self._click_rate = itertools.cycle(senders), plan, workload.click_rate
        for_requests, self._arrivals, self._clicks = np.random.default_rng(plan.seed).spawn(3)
        self._requests = workload.requests(for_requests)
        self._lists, self._appeal = workload.positions > 0, workload.appeal
        self._until_click = self._gap()

    async def run(self, seconds: float) -> Results:
        results, start, cpu = Results(), time.perf_counter(), time.process_time()
        async with asyncio.TaskGroup() as tasks:
            if self._plan.rate is None:
                for _ in range(self._plan.concurrency):
                    tasks.create_task(self._closed_loop(start + seconds, results))
            else:
                await self._open_loop(self._plan.rate, start, start + seconds, results, tasks)
        results.seconds = max(time.perf_counter() - start, seconds)
        results.cpu_seconds = time.process_time() - cpu
        return results

    async def call(self, due: float, results: Results) -> None:
        """Make one call's decisions, and then report their clicks, which is not counted as latency."""
        sender, size = next(self._senders), self._plan.call_size
        try:
            request_id = secrets.token_hex(12) if self._plan.request_ids else ""
            requests = list(itertools.islice(self._requests, size))
            answer = await sender.select(requests, request_id)
            results.latencies.append(time.perf_counter() - due)
            recorded = [pair for pair in zip(requests, answer.responses, strict=False) if pair[1].recorded]
            results.decisions += size - len(answer.errors)
            results.unrecorded += size - len(answer.errors) - len(recorded)
            _count_errors(answer.errors, results)
            shown = (
                [(r, p) for r, response in recorded for p in response.ranking] if self._lists else recorded
            )
            if rewards := self._rewards(shown):
                size = len(rewards)
                errors = (await sender.report(rewards)).errors
                results.clicks += size - len(errors)
                _count_errors(errors, results)
        except grpc.aio.AioRpcError as error:
            results.fail(error.code().name, error.details() or "", size)
        except ServiceError as error:
            results.fail(error.code.name, str(error), size)

    async def _closed_loop(self, end: float, results: Results) -> None:
        while (now := time.perf_counter()) < end:
            await self.call(now, results)

    async def _open_loop(
        self, rate: float, due: float, end: float, results: Results, tasks: asyncio.TaskGroup
    ) -> None:
        size = self._plan.call_size
        most = max(1, min(_MAX_UNANSWERED_CALLS, _MAX_UNANSWERED_DECISIONS // size))
        unanswered: set[asyncio.Task[None]] = set()
        while (due := due + self._arrivals.exponential(size / rate)) < end:
            await asyncio.sleep(due - time.perf_counter())
            now = time.perf_counter()
            if now > end + self._plan.timeout:
                results.fail(NOT_SENT, "the generator cannot keep this rate", math.ceil((end - due) * rate))
                return
            results.lateness.append(max(0.0, now - due))
            if len(unanswered) < most:
                unanswered.add(task := tasks.create_task(self.call(due, results)))
                task.add_done_callback(unanswered.discard)
            else:
                results.fail(NOT_SENT, f"{most:,} calls were already waiting for answers", size)

    def _rewards(self, shown: list[tuple[pb.SelectArmRequest, Any]]) -> list[pb.ReportRewardRequest]:
        """`shown` has each impression's request, and its response or placement."""
        rewards = []
        while self._until_click <= len(shown):
            request, impression = shown[int(self._until_click) - 1]
            if (appeal := self._appeal(request, impression.arm_id)) == 1 or self._clicks.random() < appeal:
                rewards.append(pb.ReportRewardRequest(id=impression.id, click=True))
            self._until_click += self._gap()
        self._until_click -= len(shown)
        return rewards

    def _gap(self) -> float:
        """How many impressions it is from one click to the next."""
        return float(self._clicks.geometric(self._click_rate)) if self._click_rate else math.inf


def _count_errors(errors: Iterable[pb.ItemError], results: Results) -> None:
    for error in errors:
        results.fail(error_for(error.code, "").code.name, error.message)
