"""How often replay's 95% intervals hold the truth, and how wide they are beside normal intervals.

python -m benchmarks.replay.coverage [--runs 500] [--kind KIND]...
"""

from __future__ import annotations

import argparse
from collections import Counter

import numpy as np

from benchmarks.replay.logs import KINDS, scenario
from logucb_core.evaluation.estimators import Tally
from logucb_core.evaluation.intervals import Z
from logucb_core.evaluation.rejection import RejectionSampler

TARGET = 0.93
ESTIMATORS = ("replay", "ips", "snips", "dr")
# (click rate, events): 10, 100 and 1,000 clicks at 1%, and 2, 20 and 100 at 0.1%.
SIZES = ((0.01, 1000), (0.01, 10_000), (0.01, 100_000), (0.001, 2000), (0.001, 20_000), (0.001, 100_000))


def measure(kind: str, click_rate: float, events: int, runs: int, seed: int) -> dict[str, float]:
    """The share of runs covered by each estimator, by its lift, and by a normal interval around IPS.

    `width` is the IPS interval's mean width over that of a normal interval that is told the true variance.
    """
    rng = np.random.default_rng([seed, events, list(KINDS).index(kind)])
    covered: Counter[str] = Counter()
    width = 0.0
    for _ in range(runs):
        world = scenario(kind, click_rate, rng)
        log = world.draw(events, rng)
        weight = log.chance / log.propensity
        tally, sampler = Tally(), RejectionSampler()
        tally.add(weight, log.click, log.sample_weight, log.shown_rate, log.policy_rate)
        for part in (slice(0, None, 4), slice(1, None, 4), slice(2, None, 4), slice(3, None, 4)):
            sampler.accept(weight[part], log.click[part], log.sample_weight[part], rng)
        estimates = sampler.tally.snips(), tally.ips(), tally.snips(), tally.doubly_robust()
        for name, estimate in zip(ESTIMATORS, estimates, strict=True):
            lift = estimate.lift
            covered[name] += estimate.low <= world.value <= estimate.high
            covered[f"{name} lift"] += lift is None or lift.low - 1e-9 <= world.lift <= lift.high + 1e-9
        terms = log.sample_weight * weight * log.click / log.sample_weight.mean()
        covered["normal"] += bool(abs(terms.mean() - world.value) <= Z * terms.std() / np.sqrt(events))
        shown = world.logging > 0
        squares = (world.policy**2 * world.rates / world.kept[:, None])[shown] / world.logging[shown]
        true_error = np.sqrt(squares.sum() / len(world.kept) * world.kept.mean() / events)
        width += (estimates[1].high - estimates[1].low) / (2 * Z * true_error)
    return {name: count / runs for name, count in covered.items()} | {"width": width / runs}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--kind", action="append", choices=KINDS)
    args = parser.parse_args()
    columns = [*ESTIMATORS, *(f"{name} lift" for name in ESTIMATORS), "normal", "width"]
    print(f"{'log':8} {'rate':>5} {'events':>7}", *(f"{name:>11}" for name in columns))
    worst = 1.0
    for kind in args.kind or KINDS:
        for click_rate, events in SIZES:
            result = measure(kind, click_rate, events, args.runs, args.seed)
            print(f"{kind:8} {click_rate:5.1%} {events:7}", *(f"{result[name]:11.3f}" for name in columns))
            worst = min(worst, *(result[name] for name in columns[:-2]))
    print(f"lowest coverage {worst:.3f}; the target is at least {TARGET}")
    return int(worst < TARGET)


if __name__ == "__main__":
    raise SystemExit(main())
