"""What it costs to follow a busy model's thinned stream, and so how many decisions one model can make."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks.speed.costs import Finding
from benchmarks.speed.rig import Rig
from benchmarks.speed.rows import BATCH, following_costs, mature
from logucb.offline.load import Workload

# Thinning starts at a lower rate than by default, so that a slow turn does not switch it off.
_MODEL = 'max_staleness = "100ms"\nthin_above = 50'
# A writer's runs reach their full length after some hundreds of impressions of each arm.
_WARMUP_SECONDS = 4
_GOAL = 95_000


def ceiling(rig: Rig, workload: Workload) -> Iterator[Finding]:
    leader = mature(rig, workload, _MODEL)
    follower = rig.service(_MODEL, beside=leader)
    # Large batches and small calls are written apart.
    for plan in (BATCH, BATCH | {"batch_size": 50}):
        leader.load(workload, rig.plan(seconds=_WARMUP_SECONDS, **plan))
    if not leader.server.metric("model_impressions_left_out"):
        raise RuntimeError("the model thinned nothing")
    costs = following_costs(rig, workload, leader, follower)
    thinned = {f"thinned {name}": cost for name, cost in costs.items()}
    serving = costs["serving"]._replace(redis_cpu=0)
    for name, what in (("following", "unary calls"), ("following batches", "batches")):
        ours = costs[name]._replace(redis_cpu=0)
        what, beside = f"following another's {what}, thinned, cost", f"serving them, unary {serving}"
        yield Finding(what, ours, beside, ours.each / serving.each, at_most=0.02, costs=thinned)
    limit = 1 / max(costs["following batches"].each, costs["serving batches"].redis_each)
    what, ours = "one model's ceiling, in batches", f"{round(limit, -3):,.0f} a second"
    yield Finding(what, ours, f"{_GOAL:,} a second", limit / _GOAL, 1 if workload.kind == "named" else None)
