"""How far served estimates lie from the exact MLE: `python -m benchmarks.accuracy`.

The default policy plays each case, and at points along the way an independent solver fits every event so far.
"""

from __future__ import annotations

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from logucb_core import Bandit, Settings
from logucb_core.simulation import WORLDS, BanditAgent, play
from tests.support.exact import Exact

TARGET = 0.25
WIDE = replace(WORLDS["dense"], features=32)
CASES = {
    "ads, 1%": WORLDS["ads"],
    "ads, 0.1%": replace(WORLDS["ads"], click_rate=0.001),
    "ads, no clicks": WORLDS["ads"],
    "32 features, 1%": WIDE,
    "32 features, 0.1%": replace(WIDE, click_rate=0.001),
    "32 features, no clicks": WIDE,
    "32 features, 1%, late clicks": replace(WIDE, click_delay=3000),
    "numeric context, 1%": replace(WORLDS["nonlinear"], click_rate=0.01),
    "numeric context, 0.1%": replace(WORLDS["nonlinear"], click_rate=0.001),
}


class Watched(BanditAgent):
    """Compares itself with the exact MLE each time its history has tripled, and at the end."""

    def __init__(self, rounds: int, deaf: bool, steady: bool) -> None:
        super().__init__(Bandit(Settings(detect_changes=not steady)))
        self.events, self.gaps, self.rounds, self.seen, self.due = [], [], rounds, 0, 1000
        self.deaf = deaf

    def choose(self, offer, rng):
        last = self.seen + len(offer.requests) >= self.rounds
        if self.seen >= self.due or last:
            self.gaps.append(Exact(self.bandit, self.events).gap(self.bandit, offer.requests[:20]))
            self.due *= 3
        self.seen += len(offer.requests)
        return super().choose(offer, rng)

    def learn(self, shown, clicked, now):
        clicked = [] if self.deaf else clicked
        self.events += [*shown, *(event._replace(shown=False, clicked=True) for event in clicked)]
        super().learn(shown, clicked, now)


def gaps(case: str, rounds: int, seed: int, steady: bool) -> list[float]:
    agent = Watched(rounds, deaf="no clicks" in case, steady=steady)
    with threadpool_limits(1):
        play(replace(CASES[case], rounds=rounds), agent, seed)
    return agent.gaps


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=300_000)
    parser.add_argument("--steady", action="store_true", help="play with detect_changes = false")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1000])
    args = parser.parse_args()
    missed = False
    print(f"| case | mean | worst (target {TARGET}) |\n| --- | --- | --- |")
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        jobs = {
            case: [pool.submit(gaps, case, args.rounds, seed, args.steady) for seed in args.seeds]
            for case in CASES
        }
        for case, futures in jobs.items():
            found = np.concatenate([future.result() for future in futures])
            missed |= found.max() > TARGET
            print(f"| {case} | {found.mean():.3f} | {found.max():.3f} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
