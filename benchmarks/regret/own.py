"""logucb's side of the benchmark: one run, and everything that the targets need to know of it."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from benchmarks.regret.cache import Cache, source_digest, world_digest
from logucb.offline.simulate.worlds import load_world
from logucb_core import Bandit, Event, Settings
from logucb_core.simulation import BanditAgent, Choices, Offer, Run, World, play, with_nuisance
from logucb_core.simulation.moving import HOUR, MovingWorld

STATIONARY = ("ads", "dense", "catalog", "delayed", "rare")
"""The worlds that have one true parameter throughout."""

RARE = 100
"""A value is rare until it has been seen so many times."""

_WINDOW_SECONDS = 300
# Bounds are set at refits, on the latest rows shown. This reaches well behind them.
_RECENT_IMPRESSIONS = 5000


class Variant(NamedTuple):
    """A world, and how the run differs from the default policy's on that world as it is."""

    world: str
    settings: Mapping[str, Any] = {}
    nuisance: str | None = None
    prompt_clicks: bool = False
    changes: Mapping[str, Any] = {}
    """To the fields of the world."""
    clicks_an_hour: float | None = None
    """For a moving world: it gets as many rounds as give the best play so many clicks, on average."""

    def drawn(self, seed: int) -> World:
        """The world that is played on a seed."""
        world = replace(load_world(self.world), **self.changes).for_seed(seed)
        if self.prompt_clicks:
            world = replace(world, click_delay=0)
        if self.clicks_an_hour:
            clicks = sum(batch.click_rates.max(axis=1).sum() for batch in world.batches(seed))
            hours = world.rounds / world.rounds_per_second / HOUR
            world = replace(world, rounds=round(world.rounds * self.clicks_an_hour * hours / clicks))
        return with_nuisance(world, self.nuisance) if self.nuisance else world


class Counting(BanditAgent):
    """Notes, for each round, whether its context or the arm that it showed had a rare value or tag.

    An arm's id counts as a value, and a value is seen when an impression that has it is learned.
    """

    def __init__(self, bandit: Bandit) -> None:
        super().__init__(bandit)
        self.rare: list[bool] = []
        self._seen: Counter[tuple[str, str, str]] = Counter()

    def learn(self, shown: Sequence[Event], clicked: Sequence[Event], now: float) -> None:
        super().learn(shown, clicked, now)
        rounds = [list(_values(event)) for event in shown]
        self.rare += [min(map(self._seen.__getitem__, values)) < RARE for values in rounds]
        self._seen.update(chain.from_iterable(rounds))


def _values(event: Event) -> Iterator[tuple[str, str, str]]:
    yield "id", "", event.arm_id
    for side, features in (("context", event.context), ("arm", event.arm)):
        for name, value in features.categorical.items():
            for tag in (value,) if isinstance(value, str) else value:
                yield side, name, tag


class Watched(BanditAgent):
    """After each refit, compares W_t's bounds with the true log-odds of the rows that they are set on."""

    def __init__(self, bandit: Bandit, world: World, seed: int) -> None:
        super().__init__(bandit)
        self.bounds_seen = self.bounds_wrong = self._refits = 0
        self._truth = world.batches(seed)
        self._recent: deque[tuple[Event, float]] = deque(maxlen=_RECENT_IMPRESSIONS)

    def choose(self, offer: Offer, rng: np.random.Generator) -> Choices:
        choices = super().choose(offer, rng)
        rates = next(self._truth).click_rates[np.arange(len(offer.times)), choices.indices]
        self._recent.extend(zip(choices.tickets, logit(rates).tolist(), strict=True))
        return choices

    def learn(self, shown: Sequence[Event], clicked: Sequence[Event], now: float) -> None:
        super().learn(shown, clicked, now)
        if (refits := self.bandit.info().refits) != self._refits:
            self._refits = refits
            events, log_odds = zip(*self._recent, strict=True)
            bounds = self.bandit._learner.log_odds_bounds(events)
            self.bounds_seen += int(np.isfinite(bounds).sum())
            self.bounds_wrong += int((np.abs(log_odds) > bounds).sum())


def play_own(cache: Cache, variant: Variant, seed: int) -> dict[str, Any]:
    key = [source_digest(), world_digest(variant.world), variant, seed]
    return cache.get(key, lambda: _measure(variant, seed))


def _measure(variant: Variant, seed: int) -> dict[str, Any]:
    world = variant.drawn(seed)
    bandit = Bandit(Settings.from_mapping(variant.settings))
    watched = variant == Variant(variant.world) and variant.world in STATIONARY
    unwatched = BanditAgent if world.tabular else Counting
    agent = Watched(bandit, world, seed) if watched else unwatched(bandit)
    run = play(world, agent, seed)
    quarter = world.rounds // 4
    predicted, expected = run.calibration(after_clicks=500)
    rare = np.array(getattr(agent, "rare", False)) & (np.cumsum(run.clicked) - run.clicked >= 500)
    return {
        "regret": run.regret(),
        "curve": run.curve().round(5).tolist(),
        "second_quarter": run.regret(quarter, 2 * quarter),
        "last_quarter": run.regret(3 * quarter),
        "newest_arm_share": float(np.mean(run.chosen[3 * quarter :] == world.arm_count - 1)),
        "pile_on": pile_on(run, world),
        "predicted": predicted,
        "expected": expected,
        "rare_predicted": float(run.predicted[rare].sum()),
        "rare_expected": float(run.earned[rare].sum()),
        "bounds_seen": getattr(agent, "bounds_seen", 0),
        "bounds_wrong": getattr(agent, "bounds_wrong", 0),
        **hourly(run, world),
    }


def hourly(run: Run, world: World) -> dict[str, list[float]]:
    """For a moving world: each hour's predicted over true expected clicks."""
    if not isinstance(world, MovingWorld):
        return {}
    hours = np.arange(world.rounds) * round(24 * world.days) // world.rounds
    return {"hourly": (np.bincount(hours, run.predicted) / np.bincount(hours, run.earned)).round(4).tolist()}


def pile_on(run: Run, world: World) -> float:
    """The largest share of any five minutes' traffic that went to one arm where it was below average."""
    size = round(_WINDOW_SECONDS * world.rounds_per_second)
    poor = np.flatnonzero(run.earned < run.uniform)
    _, counts = np.unique(np.stack([poor // size, run.chosen[poor]]), axis=1, return_counts=True)
    return float(counts.max(initial=0) / size)
