"""Other libraries as players of the worlds."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from typing import Any

from benchmarks.regret.peers.joining import Joined
from logucb_core.simulation import Agent, World
from logucb_core.simulation.moving import MovingWorld

# distribution: (module, class). Each is imported when it first plays, since some take seconds to import.
_ADAPTERS = {
    "vowpalwabbit": ("vowpal", "Vowpal"),
    "bayesianbandits": ("bayesian", "Bayesian"),
    "mabwiser": ("linucb", "LinUCB"),
}
LIBRARIES = tuple(_ADAPTERS)

REVISION = 1
"""Raise it when an adapter changes what it chooses, so that cached results are not reused."""


def peer_agent(library: str, settings: Mapping[str, Any], world: World, seed: int = 0) -> Agent:
    """A new agent. `wait` goes to the joiner, and the other settings to the library's adapter."""
    if world.positions:
        return importlib.import_module(f"{__name__}.ccb").Ccb(world, seed, **settings)
    module, name = _ADAPTERS[library]
    if isinstance(world, MovingWorld):
        name = f"Quick{name}"
    own = dict(settings)
    wait = own.pop("wait", 0)
    return Joined(getattr(importlib.import_module(f"{__name__}.{module}"), name)(world, **own), wait)
