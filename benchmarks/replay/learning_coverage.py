"""Coverage through the whole replay loop, for the default policy as it learns from a skewed log.

python -m benchmarks.replay.learning_coverage [--runs 100] [--click-rate 0.01]
"""

from __future__ import annotations

import argparse
from collections import Counter

import numpy as np

from benchmarks.replay.coverage import TARGET
from benchmarks.replay.logs import ARMS, scenario
from logucb_core import Arms, Features, LoggedDecision, Settings
from logucb_core.evaluation import replay


def covered(click_rate: float, events: int, seed: int) -> list[str]:
    """The intervals of one run that hold the truth. With no context, each arm's traffic gives that truth."""
    rng = np.random.default_rng(seed)
    world = scenario("skewed", click_rate, rng)
    rates, logging = world.rates.mean(axis=0), world.logging[0]
    shown = rng.choice(ARMS, events, p=logging)
    context, arms = Features(), Arms(map(str, range(ARMS)))
    rows = shown.tolist(), (rng.random(events) < rates[shown]).tolist(), logging[shown].tolist()
    result = replay(
        (LoggedDecision(context, arms, *row) for row in zip(*rows, strict=True)), {"": Settings()}
    )
    truth = sum(arm.policy_shares[""] * rates[int(arm.arm_id or 0)] for arm in result.arms)
    policy = result.policies[""]
    names = [name for name in ("ips", "snips", "dr") if (e := getattr(policy, name)).low <= truth <= e.high]
    lift = policy.lift
    return names + ["lift"] * bool(lift is None or lift.low <= truth / click_rate - 1 <= lift.high)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--click-rate", type=float, default=0.01)
    parser.add_argument("--events", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1000, help="the first run's")
    args = parser.parse_args()
    counts = Counter(dict.fromkeys(("ips", "snips", "dr", "lift"), 0))
    for run in range(args.runs):
        counts.update(covered(args.click_rate, args.events, args.seed + run))
    print(*(f"{name} {count / args.runs:.3f} " for name, count in counts.items()))
    return int(min(counts.values()) < TARGET * args.runs)


if __name__ == "__main__":
    raise SystemExit(main())
