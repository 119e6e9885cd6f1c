"""How often a shadow deployment's intervals hold the truth at every one of many looks, and how wide they are.

python -m benchmarks.replay.shadow_coverage [--runs 100] [--kind KIND]...
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Callable

import numpy as np

from benchmarks.replay.logs import KINDS, Scenario, scenario
from logucb_core.arrays import Floats
from logucb_core.evaluation import SHADOW_FIELDS, click_sums, impression_sums, shadow_report
from logucb_core.evaluation.intervals import Z

TARGET = 0.93
SHADOW_KINDS = [kind for kind in KINDS if kind != "sampled"]


def _increments(world: Scenario, sums: Callable[[float, float], dict[str, float]]) -> Floats:
    """A row of increments for each pair of segment and arm."""
    pairs = list(zip(world.policy.ravel().tolist(), world.logging.ravel().tolist(), strict=True))
    rows = {pair: sums(*pair) if pair[1] else {} for pair in set(pairs)}
    dense = {pair: [row.get(name, 0.0) for name in SHADOW_FIELDS] for pair, row in rows.items()}
    return np.array([dense[pair] for pair in pairs])


def measure(kind: str, click_rate: float, runs: int, looks: int, seed: int) -> dict[str, float]:
    """The share of runs in which each interval never missed, from a tenth of a click to 100,000 clicks.

    The click rate swings by half as traffic goes on. `normal` is a fixed-time interval for the click rate
    under the same watch, and `width` is the lift interval's last width over that of a fixed-time one.
    """
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    totals = (np.geomspace(0.1, 100_000, looks) / click_rate).astype(np.int64)
    steps, swing = np.diff(totals, prepend=0), 1 + 0.5 * np.sin(np.arange(looks) * 20 / looks)
    mean_swing = (steps * swing).cumsum() / totals
    covered: Counter[str] = Counter()
    width = 0.0
    for _ in range(runs):
        world = scenario(kind, click_rate, rng)
        shown = rng.multinomial(steps, world.cell_chances)
        clicked = rng.binomial(shown, world.rates.ravel() * swing[:, None])
        history = shown @ _increments(world, impression_sums) + clicked @ _increments(world, click_sums)
        missed = set()
        for row, scale in zip(history.cumsum(axis=0), mean_swing, strict=True):
            sums = dict(zip(SHADOW_FIELDS, row.tolist(), strict=True))
            report = shadow_report(sums)
            for name, truth in (
                ("agreement", world.agreement),
                ("served_rate", world.logged_value * scale),
                ("click_rate", world.value * scale),
                ("lift", world.lift),
            ):
                interval = getattr(report, name)
                if interval is not None and not interval.low - 1e-9 <= truth <= interval.high + 1e-9:
                    missed.add(name)
            error = abs(sums["click_weight"] - world.value * scale * report.evaluated)
            if report.clicks >= 30 and error > Z * np.sqrt(sums["click_square"]):
                missed.add("normal")
        covered.update({"agreement", "served_rate", "click_rate", "lift", "normal"} - missed)
        assert report.lift is not None
        variance = sums["click_square"] / report.clicks - (report.lift.value + 1) ** 2
        fixed = 2 * Z * np.sqrt(variance / report.clicks) if variance > 1e-9 else np.nan
        width += (report.lift.high - report.lift.low) / fixed
    names = "agreement", "served_rate", "click_rate", "lift", "normal"
    return {name: covered[name] / runs for name in names} | {"width": width / runs}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--looks", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--kind", action="append", choices=SHADOW_KINDS)
    args = parser.parse_args()
    worst = 1.0
    for kind in args.kind or SHADOW_KINDS:
        for click_rate in (0.01, 0.001):
            result = measure(kind, click_rate, args.runs, args.looks, args.seed)
            print(f"{kind:8} {click_rate:5.1%}", *(f"{name} {value:.3f} " for name, value in result.items()))
            worst = min(worst, *list(result.values())[:4])
    print(f"lowest coverage {worst:.3f}; the target is at least {TARGET}")
    return int(worst < TARGET)


if __name__ == "__main__":
    raise SystemExit(main())
