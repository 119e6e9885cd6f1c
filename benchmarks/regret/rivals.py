"""The peers' side of the benchmark: tuning them, and playing them on the reporting seeds."""

from __future__ import annotations

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.regret.cache import Cache, world_digest
from benchmarks.regret.grids import ALL_PLANS, LIST_PLANS, MOST_RUNS, WIDE_PLANS, families
from benchmarks.regret.moving_grids import SEARCHES, moving_families
from benchmarks.regret.peers import REVISION, peer_agent
from benchmarks.regret.search import Point, Tuned, tune
from logucb.offline.simulate.worlds import load_world
from logucb_core.simulation import play

TUNED_FILE = Path(__file__).with_name("tuned.json")


def play_peer(cache: Cache, name: str, library: str, settings: Point, seed: int) -> dict[str, Any]:
    """The regret and its curve."""

    def compute() -> dict[str, Any]:
        world = load_world(name).for_seed(seed)
        run = play(world, peer_agent(library, settings, world, seed), seed)
        return {"regret": run.regret(), "curve": run.curve().round(5).tolist()}

    return cache.get([name, world_digest(name), library, version(library), REVISION, settings, seed], compute)


def tune_peer(cache: Cache, name: str, library: str) -> Tuned:
    """`name` is a world's, or that of a search on moving worlds."""
    if name in SEARCHES:
        return _tune_moving(cache, name, library)

    def regret(settings: Point, seed: int) -> float:
        return float(play_peer(cache, name, library, settings, seed)["regret"])

    plan, kinds = ALL_PLANS[name], families(library, load_world(name))
    if name in WIDE_PLANS | LIST_PLANS:
        # There are too few runs to descend in every family, so the one that starts best goes first.
        kinds.sort(key=lambda family: regret(family.start, 0))
    return tune(kinds, regret, plan.few, plan.many, MOST_RUNS.get((name, library)))


def _tune_moving(cache: Cache, name: str, library: str) -> Tuned:
    search = SEARCHES[name]

    def regret(settings: Point, seed: int) -> float:
        world = search.worlds[seed % len(search.worlds)]
        return float(play_peer(cache, world, library, settings, seed)["regret"])

    kinds = moving_families(library, name)
    kinds.sort(key=lambda family: sum(regret(family.start, seed) for seed in range(min(search.seeds, 4))))
    return tune(kinds, regret, search.seeds, search.seeds, search.most_runs)


def read_tuned() -> dict[tuple[str, str], Tuned]:
    """What earlier searches found, by world and library."""
    stored = json.loads(TUNED_FILE.read_text()) if TUNED_FILE.exists() else {}
    return {(name, library): Tuned(**entry) for name in stored for library, entry in stored[name].items()}


def write_tuned(tuned: dict[tuple[str, str], Tuned]) -> None:
    stored: dict[str, dict[str, Any]] = {}
    for (name, library), entry in tuned.items():
        stored.setdefault(name, {})[library] = entry._replace(regret=round(entry.regret, 4))._asdict()
    TUNED_FILE.write_text(json.dumps(stored, indent=1, sort_keys=True) + "\n")
