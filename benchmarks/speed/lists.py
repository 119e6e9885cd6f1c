"""A list of five beside one arm's decision, in batches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.speed.costs import Finding, in_turns
from benchmarks.speed.rig import Rig
from benchmarks.speed.rows import BATCH, mature, turn
from logucb.offline.load import Workload

POSITIONS = 5


def lists(rig: Rig, workload: Workload) -> Iterator[Finding]:
    """A cost is that of a whole list, with learning its placements and their clicks."""
    loads = {
        "one arm": workload,
        f"a list of {POSITIONS}": replace(workload, positions=POSITIONS),
        f"a list of {POSITIONS} with bids": replace(workload, positions=POSITIONS, values=True),
    }
    # Each has its own server, so that the single arm's model has never seen a position.
    sides = {name: turn(rig, mature(rig, load), load, **BATCH) for name, load in loads.items()}
    costs = in_turns(rig.repeats, sides)
    one = costs.pop("one arm")
    for name, cost in costs.items():
        most = None if loads[name].values else 2
        yield Finding(f"{name}, in batches, cost", cost, f"one arm {one}", cost.each / one.each, at_most=most)
