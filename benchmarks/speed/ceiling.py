"""What it costs to follow a busy model's thinned stream, and so how many decisions one model can make."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.speed.costs import Cost, Finding
from benchmarks.speed.history import MATURE, past
from benchmarks.speed.rig import Rig
from benchmarks.speed.rows import BATCH, following_costs, mature
from logucb.offline.load import Workload

# Thinning starts at a lower rate than by default, so that a slow turn does not switch it off.
_MODEL = 'max_staleness = "100ms"\nthin_above = 50'
# A writer's runs reach their full length after some hundreds of impressions of each arm.
_WARMUP_SECONDS = 4
_GOAL = 95_000
# About ten seconds of traffic at that rate. An older model looks for changes less often.
_OLDER = 1_000_000


def ceiling(rig: Rig, workload: Workload) -> Iterator[Finding]:
    costs = _costs(rig, workload, MATURE)
    thinned = {f"thinned {name}": cost for name, cost in costs.items()}
    serving = costs["serving"]._replace(redis_cpu=0)
    for name, what in (("following", "unary calls"), ("following batches", "batches")):
        ours = costs[name]._replace(redis_cpu=0)
        what, beside = f"following another's {what}, thinned, cost", f"serving them, unary {serving}"
        yield Finding(what, ours, beside, ours.each / serving.each, at_most=0.02, costs=thinned)
    yield _limit("one model's ceiling, in batches", costs, 1 if workload.kind == "named" else None)
    yield _limit(f"the same after {_OLDER:,} impressions", _costs(rig, workload, _OLDER), None)


def _costs(rig: Rig, workload: Workload, impressions: int) -> dict[str, Cost]:
    leader = mature(rig, workload, _MODEL, past(workload, "", impressions))
    follower = rig.service(_MODEL, beside=leader)
    # Large batches and small calls are written apart.
    for plan in (BATCH, BATCH | {"batch_size": 50}):
        leader.load(workload, rig.plan(seconds=_WARMUP_SECONDS, **plan))
    if not leader.server.metric("model_impressions_left_out"):
        raise RuntimeError("the model thinned nothing")
    return following_costs(rig, workload, leader, follower)


def _limit(what: str, costs: dict[str, Cost], target: float | None) -> Finding:
    limit = 1 / max(costs["following batches"].each, costs["serving batches"].redis_each)
    return Finding(what, f"{round(limit, -3):,.0f} a second", f"{_GOAL:,} a second", limit / _GOAL, target)
