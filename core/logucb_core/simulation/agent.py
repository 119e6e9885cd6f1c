"""A bandit as a player of worlds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from logucb_core.bandit import Bandit
from logucb_core.features import Event, Request
from logucb_core.settings import THEORY_ONLY, Settings
from logucb_core.simulation.runner import Choices
from logucb_core.simulation.unit_view import UnitView
from logucb_core.simulation.world import Offer, World


def settings_for(values: Mapping[str, Any], dimension: int, norm_bound: float, rounds: int) -> Settings:
    """Settings from named values. In theory mode, what the paper takes as known is filled in."""
    if values.get("bonus") != "theory" and values.get("policy") not in THEORY_ONLY:
        return Settings.from_mapping(values)
    known = {"norm_bound": norm_bound, "horizon": max(rounds, 2)}
    return Settings.from_mapping({**known, **values, "dimension": dimension})


class BanditAgent:
    """Lets a bandit play a world. Like the service, it learns an impression at once and its click later.

    Args:
        bandit: the bandit that chooses and learns.
        view: for theory mode, turns the world's features into vectors of norm at most 1.

    >>> from logucb_core.simulation import WORLDS
    >>> BanditAgent.for_world({"policy": "greedy"}, WORLDS["ads"], seed=0).bandit.settings.policy
    'greedy'
    """

    def __init__(self, bandit: Bandit, view: UnitView | None = None) -> None:
        self.bandit = bandit
        self._view = view

    @staticmethod
    def for_world(values: Mapping[str, Any], world: World, seed: int) -> BanditAgent:
        """A new bandit with these settings. In theory mode it sees the world through a `UnitView`."""
        world = world.for_seed(seed)
        settings = settings_for(values, 1, 1.0, world.rounds)
        if not settings.theory:
            return BanditAgent(Bandit(settings))
        view = UnitView(world, seed)
        return BanditAgent(Bandit(settings_for(values, view.dimension, view.norm_bound, world.rounds)), view)

    def choose(self, offer: Offer, rng: np.random.Generator) -> Choices:
        requests = offer.requests if self._view is None else self._view.requests(offer)
        if offer.positions:
            return self._rank(requests, offer, rng)
        decisions = self.bandit.choose_batch(requests, rng, values=offer.values)
        return Choices(
            [decision.index for decision in decisions],
            [d.impression(time) for d, time in zip(decisions, offer.times.tolist(), strict=True)],
            [decision.click_rate for decision in decisions],
        )

    def _rank(self, requests: Sequence[Request], offer: Offer, rng: np.random.Generator) -> Choices:
        rankings = self.bandit.rank_batch(
            requests, [offer.positions] * len(requests), rng, values=offer.values
        )
        timed = zip(rankings, offer.times.tolist(), strict=True)
        return Choices(
            np.array([[decision.index for decision in ranking] for ranking in rankings]),
            [event for ranking, time in timed for event in ranking.impressions(time)],
            np.array([[decision.click_rate for decision in ranking] for ranking in rankings]),
        )

    def learn(self, shown: Sequence[Event], clicked: Sequence[Event], now: float) -> None:
        self.bandit.learn([*shown, *(event._replace(shown=False, clicked=True) for event in clicked)])
