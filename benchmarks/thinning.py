"""Regret when a model learns from thinned impressions, beside the same seeds with every impression.

    python -m benchmarks.thinning [--worlds ads rare] [--seeds 10]

Thinning is on from the first round, which is the worst case: a served model thins only while it is busy.
"""

import argparse
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from logucb.engine.thinning import Thinning
from logucb.store import entries
from logucb_core import Bandit, Event
from logucb_core.simulation import WORLDS, BanditAgent, World, play
from logucb_core.simulation.builtin import LIST_WORLDS, MOVING_WORLDS, WIDE_WORLDS
from logucb_core.simulation.runner import Choices
from logucb_core.simulation.world import Offer

ALL_WORLDS = {**WORLDS, **WIDE_WORLDS, **LIST_WORLDS, **MOVING_WORLDS}


class ThinnedAgent(BanditAgent):
    """Learns what a replica would find in a thinned stream."""

    def __init__(self, seed: int) -> None:
        super().__init__(Bandit())
        self._thinning, self._rates = Thinning(seed), np.zeros(0)
        self.shown = self.learned = 0

    def choose(self, offer: Offer, rng: np.random.Generator) -> Choices:
        choices = super().choose(offer, rng)
        self._rates = np.ravel(choices.click_rates)
        return choices

    def learn(self, shown: Sequence[Event], clicked: Sequence[Event], now: float) -> None:
        kept = [
            event._replace(weight=run)
            for event, rate in zip(shown, self._rates.tolist(), strict=True)
            if (run := self._thinning.weigh(event.arm_id, event.position, entries.SHOWN, rate))
        ]
        self.shown, self.learned = self.shown + len(shown), self.learned + len(kept)
        super().learn(kept, clicked, now)


def compare(world: World, seeds: range) -> str:
    whole, thinned, learned = [], [], []
    for seed in seeds:
        whole.append(play(world, BanditAgent(Bandit()), seed).regret())
        thinned.append(play(world, agent := ThinnedAgent(seed), seed).regret())
        learned.append(agent.learned / agent.shown)
    change = np.subtract(thinned, whole)
    return (
        f"| {world.name} | {np.mean(learned):.0%} | {np.mean(whole):.3f} | {np.mean(thinned):.3f} "
        f"| {change.mean():+.3f} ± {change.std(ddof=1) / len(seeds) ** 0.5:.3f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    worlds = ["ads", "dense", "rare", "shift", "delayed", "lists"]
    parser.add_argument("--worlds", nargs="+", choices=ALL_WORLDS, default=worlds, metavar="WORLD")
    parser.add_argument("--seeds", type=int, default=10, help="at least 2 (default: %(default)s)")
    parser.add_argument("--first-seed", type=int, default=3000)
    args = parser.parse_args()
    if args.seeds < 2:
        parser.error("--seeds must be at least 2")
    print("| world | impressions learned | regret | regret, thinned | change, and its standard error |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for name in args.worlds:
        with threadpool_limits(1):
            print(compare(ALL_WORLDS[name], range(args.first_seed, args.first_seed + args.seeds)), flush=True)


if __name__ == "__main__":
    main()
