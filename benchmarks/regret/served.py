"""logucb's side of the list worlds: one run through a new server's batch RPCs, with no configuration."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.regret.cache import Cache, service_digest, source_digest, world_digest
from benchmarks.regret.own import Variant
from logucb.client import Client
from logucb.client.agent import ServedAgent
from logucb_core.simulation import Run, World, play
from logucb_core.simulation.browsing import FadingAttention
from tests.support.server import serve_in_thread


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
        run = play(world, ServedAgent(client), seed)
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
