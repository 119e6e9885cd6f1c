"""logucb's side of the list worlds: one run through a new server's batch RPCs, with no configuration."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.regret.cache import Cache, service_digest, source_digest, world_digest
from benchmarks.regret.own import Variant
from logucb.client import Client, Query, ServiceError
from logucb_core.simulation import Choices, Offer, Run, World, play
from logucb_core.simulation.browsing import FadingAttention
from tests.support.server import serve_in_thread


class ServedLists:
    """Asks for lists in batches, and reports clicks and nothing else. A ticket is a placement's id."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def choose(self, offer: Offer, rng: np.random.Generator) -> Choices:
        values = [None] * len(offer.times) if offer.values is None else offer.values.tolist()
        queries = [
            Query(*request, positions=offer.positions, values=row)
            for request, row in zip(offer.requests, values, strict=True)
        ]
        rankings = [answer.ranking for answer in _answers(self._client.select_batch(queries))]
        indices = [
            [arms.ids.index(placement.arm_id) for placement in ranking]
            for (_, arms), ranking in zip(offer.requests, rankings, strict=True)
        ]
        return Choices(np.array(indices), [placement.id for ranking in rankings for placement in ranking])

    def learn(self, shown: Sequence[str], clicked: Sequence[str], now: float) -> None:
        _answers(self._client.report_batch(clicked))


def _answers(outcomes: Sequence[Any]) -> Sequence[Any]:
    for outcome in outcomes:
        if isinstance(outcome, ServiceError):
            raise outcome
    return outcomes


def play_served(cache: Cache, variant: Variant, seed: int) -> dict[str, Any]:
    key = [source_digest(), service_digest(), world_digest(variant.world), variant, seed]
    return cache.get(key, lambda: measure(variant.drawn(seed), seed))


def measure(world: World, seed: int) -> dict[str, Any]:
    """`effects` has a row for each position after the first: the truth, the estimate and its interval."""
    with (
        tempfile.TemporaryDirectory() as folder,
        serve_in_thread(Path(folder), seed=seed) as server,
        Client(server.address, timeout=60) as client,
    ):
        run = play(world, ServedLists(client), seed)
        model = client.get_model()
    if (model.impressions, model.clicks) != (run.clicked.size, run.clicked.sum()):
        raise RuntimeError(f"the server counts {model.impressions} impressions and {model.clicks} clicks")
    estimates = [[effect.odds_ratio, effect.low, effect.high] for effect in model.position_effects]
    effects = np.column_stack([true_odds_ratios(world, run), estimates])[1:]
    return {"regret": run.regret(), "curve": run.curve().round(5).tolist(), "effects": effects.tolist()}


def true_odds_ratios(world: World, run: Run) -> np.ndarray:
    """At the mean click rate of the arms shown. NaN where a position has no effect of its own."""
    if not isinstance(world.browsing, FadingAttention):
        return np.full(world.positions, np.nan)
    attention = world.browsing.attention(world.positions)
    rate = run.earned.mean() / attention.sum()
    return attention * (1 - rate) / (1 - attention * rate)
