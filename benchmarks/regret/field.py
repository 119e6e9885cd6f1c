"""Hands out runs to all cores, and gathers their results seed by seed."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from benchmarks.regret.baseline import play_baseline
from benchmarks.regret.cache import Cache, OutOfTimeError
from benchmarks.regret.grids import ALL_PLANS, LIST_PLANS, MOVING_PLANS
from benchmarks.regret.moving_grids import search_for
from benchmarks.regret.own import Variant, play_own
from benchmarks.regret.peers import LIBRARIES
from benchmarks.regret.rivals import play_peer, read_tuned, tune_peer, write_tuned
from benchmarks.regret.search import Point, Tuned
from benchmarks.regret.served import play_served
from logucb_core.arrays import Floats

OWN, BASELINE = "logucb", "baseline"
LEARNERS = (OWN, BASELINE, *LIBRARIES)

Measures = dict[str, Floats]
"""Each measure of a run, with a row a seed."""


def search_name(world: str) -> str:
    """What the peers' settings for a world are stored under."""
    return search_for(world) if world in MOVING_PLANS else world


@dataclass(frozen=True)
class Field:
    pool: Executor
    cache: Cache
    tuning: bool = False
    """Play the tuning seeds, which is the only way to look at results while the learner is being changed."""
    learners: Collection[str] = LEARNERS
    checkout: Path | None = None
    """The baseline's."""
    seed_count: int | None = None
    few_count: int | None = None
    """These two replace each plan's `reported` and `checked`."""

    def seeds(self, name: str, few: bool) -> range:
        """The world `newcomer` serves a side check alone, and is played as often as `ads`."""
        plan = ALL_PLANS.get(name, ALL_PLANS["ads"])
        count = self.seed_count or (plan.many if self.tuning else plan.reported)
        if few:
            count = min(count, self.few_count or (plan.many if self.tuning else plan.checked))
        first = 0 if self.tuning else plan.first_seed
        return range(first, first + count)

    def own(self, variant: Variant, few: bool = False, most: int | None = None) -> Measures:
        """With `few`, on only as many seeds as a side check needs, and never on more than `most`."""
        play = play_served if variant.world in LIST_PLANS else play_own
        return self._over_seeds(variant.world, OWN, partial(play, self.cache, variant), few, most)

    def baseline(self, variant: Variant, few: bool = False, most: int | None = None) -> Measures:
        play = partial(play_baseline, self.cache, self.checkout, variant)
        return self._over_seeds(variant.world, BASELINE, play, few, most)

    def versions(self) -> dict[str, Callable[..., Measures]]:
        """`own` and `baseline` by their labels, if they are to play."""
        plays = {OWN: self.own, **({BASELINE: self.baseline} if self.checkout else {})}
        return {label: play for label, play in plays.items() if label in self.learners}

    def peer(self, name: str, library: str, settings: Point, few: bool = False) -> Measures:
        return self._over_seeds(name, library, partial(play_peer, self.cache, name, library, settings), few)

    def libraries(self, name: str) -> list[str]:
        """The peers that are to play a world."""
        return [library for library in ALL_PLANS[name].libraries if library in self.learners]

    def tuned(self, names: Iterable[str], again: Sequence[str] = ()) -> dict[tuple[str, str], Tuned]:
        """The peers' stored settings. Any that are missing, or of a library in `again`, are searched for."""
        found = read_tuned()
        needed = dict.fromkeys((search_name(name), peer) for name in names for peer in self.libraries(name))
        searches = {
            self.pool.submit(tune_peer, self.cache, name, library): (name, library)
            for name, library in needed
            if library in again or (name, library) not in found
        }
        finished = as_completed(searches)
        for search in tqdm(finished, "tuning peers", len(searches), leave=False, disable=None):
            if not isinstance(search.exception(), OutOfTimeError):
                found[searches[search]] = search.result()
                write_tuned(found)
                tqdm.write(f"{' '.join(searches[search])}: {search.result()}", sys.stderr)
        if any(search.exception() for search in searches):
            raise OutOfTimeError
        return {key: entry for key, entry in found.items() if key in needed}

    def _over_seeds(
        self,
        name: str,
        player: str,
        play: Callable[[int], dict[str, Any]],
        few: bool,
        most: int | None = None,
    ) -> Measures:
        seeds = self.seeds(name, few)[:most]
        runs = list(
            tqdm(self.pool.map(play, seeds), f"{player} on {name}", len(seeds), leave=False, disable=None)
        )
        return {measure: np.array([run[measure] for run in runs]) for measure in runs[0]}
