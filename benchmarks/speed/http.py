"""What a call costs the server as HTTP and JSON, beside the same call over gRPC."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterator

import aiohttp
import msgspec
import numpy as np

from benchmarks.speed.costs import Cost, Finding, in_turns
from benchmarks.speed.history import MATURE, teach
from benchmarks.speed.rig import Rig, Service, cpu_seconds
from logucb.offline.load import Plan, Workload
from logucb.v1 import bandit_pb2 as pb

_TARGET = 1.3


def http(rig: Rig, workload: Workload, impressions: int = MATURE) -> Iterator[Finding]:
    service = teach(rig.service(), workload, impressions)
    # This fills the decision log's allowance.
    service.load(workload, rig.plan(seconds=0.6, rpc="batch", concurrency=4))
    for what, callers in (("a call, with 64 callers", 64), ("a call, with a single caller", 1)):
        sides = {
            "http": lambda n=callers: load_over_http(service, workload, rig.plan(concurrency=n)),
            "grpc": lambda n=callers: service.load(workload, rig.plan(concurrency=n))[0],
        }
        ours, other = in_turns(rig.repeats, sides).values()
        yield Finding(what, ours, f"gRPC {other}", ours.each / other.each, at_most=_TARGET)


def load_over_http(service: Service, workload: Workload, plan: Plan) -> Cost:
    """As `Service.load` with single calls in a closed loop. Each caller keeps a connection open."""
    return asyncio.run(_load(service, workload, plan))


async def _load(service: Service, workload: Workload, plan: Plan) -> Cost:
    for_requests, clicks = np.random.default_rng(plan.seed).spawn(2)
    requests = workload.requests(for_requests)
    session = aiohttp.ClientSession(service.server.http_url, headers={"Content-Type": "application/json"})

    async def post(path: str, body: object) -> dict[str, object]:
        async with session.post(path, data=msgspec.json.encode(body)) as response:
            answer = msgspec.json.decode(await response.read())
        if response.status != 200 or answer.get("recorded") is False:
            raise RuntimeError(f"a call failed or went unrecorded: {answer}")
        return answer

    async def caller(end: float) -> int:
        decisions = 0
        while time.perf_counter() < end:
            decision = await post("/v1/select", _plain(next(requests)))
            decisions += 1
            if clicks.random() < workload.click_rate:
                await post("/v1/reward", {"id": decision["id"]})
        return decisions

    async def run(seconds: float) -> Cost:
        pids, end = (service.pid, service.redis_pid), time.perf_counter() + seconds
        before = list(map(cpu_seconds, pids))
        decisions = sum(await asyncio.gather(*(caller(end) for _ in range(plan.concurrency))))
        return Cost(decisions, *(cpu_seconds(pid) - then for pid, then in zip(pids, before, strict=True)))

    async with session:
        await run(plan.warmup)
        return await run(plan.seconds)


def _plain(request: pb.SelectArmRequest) -> dict[str, object]:
    """The standard or the named request, as a person would write it."""
    ids = request.arm_ids[:]
    if not request.arm_vectors:
        return {"model": request.model, "context": dict(request.context_features.categorical), "arms": ids}
    rows = np.frombuffer(request.arm_vectors, "<f4").reshape(len(ids), -1).tolist()
    arms = [{"id": arm_id, "features": row} for arm_id, row in zip(ids, rows, strict=True)]
    return {"model": request.model, "arms": arms}
