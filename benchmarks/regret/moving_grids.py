"""The settings searched for each peer on the moving worlds. Worlds of one kind share a search."""

from __future__ import annotations

from typing import NamedTuple

from benchmarks.regret.grids import DEVIATIONS, EPSILONS, INTERCEPTS, STEPS, choice, with_settings
from benchmarks.regret.search import Axis, Family


class Search(NamedTuple):
    """A search, and where it starts: from what won on `ads` and `shift`, with forgetting to suit."""

    worlds: tuple[str, ...]
    """Tuning seed 0 plays the first, 1 the second, and so on round."""
    seeds: int
    most_runs: int
    gamma_scale: float
    constant_rate: float
    half_life: float


_STEADY = ("daily", "outage-varied", "sale", "fraud-varied", "halved", "backlog-varied", "outage", "calm")
SEARCHES = {
    "steady": Search(_STEADY, 8, 72, 100.0, 0.003, 1e5),
    "slow": Search(("slow", "slow-varied"), 4, 24, 100.0, 0.003, 1e5),
    "riser": Search(("riser", "riser-varied"), 4, 36, 30.0, 0.01, 3e4),
    "news": Search(("news", "news-varied"), 2, 26, 10.0, 0.01, 3e4),
}

# In rounds, of which a day has 25,000.
_HALF_LIVES = Axis([1e3, 3e3, 1e4, 3e4, 1e5, 3e5, None], limit=None)
_WAITS = Axis([0, 3600, 3 * 3600, 9 * 3600, 24 * 3600], limit=0)


def search_for(world: str) -> str:
    """The name of the search whose settings a world is played with."""
    name = world.removesuffix("-varied")
    return name if name in SEARCHES else "steady"


def moving_families(library: str, name: str) -> list[Family]:
    """The kinds of policy that a library offers. The settings that matter most here are tried first."""
    search = SEARCHES[name]
    found = _vowpal(search) if library == "vowpalwabbit" else _bayesian(search)
    if name != "slow":
        return found
    return [Family({**family.start, "wait": 3600}, {"wait": _WAITS, **family.axes}) for family in found]


def _vowpal(search: Search) -> list[Family]:
    falling, constant = (Family({"interactions": "ui", **fixed}, {}) for fixed in ({}, {"power_t": 0}))
    gamma, rate = (search.gamma_scale, STEPS), (search.constant_rate, STEPS)
    return [
        with_settings(constant, learning_rate=rate, gamma_scale=gamma),
        with_settings(falling, learning_rate=(round(10 * search.constant_rate, 6), STEPS), gamma_scale=gamma),
        with_settings(constant, learning_rate=(0.001, STEPS), epsilon=(0.1, EPSILONS)),
    ]


def _bayesian(search: Search) -> list[Family]:
    decaying = with_settings(Family({"model": "glm"}, {}), half_life=(search.half_life, _HALF_LIVES))
    rest = {"layout": choice(("separate", "crossed")), "alpha": (1.0, STEPS), "intercept": (5.0, INTERCEPTS)}
    return [with_settings(decaying, deviations=(1.5, DEVIATIONS), **rest), with_settings(decaying, **rest)]
