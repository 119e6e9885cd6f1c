"""The worlds, their seeds, and the settings searched for each peer."""

from __future__ import annotations

import math
from typing import NamedTuple

from benchmarks.regret.peers import LIBRARIES
from benchmarks.regret.search import Axis, Family, Point
from logucb_core.simulation import MOVING_WORLDS, World


class Plan(NamedTuple):
    """Worlds that cost more, or vary less from seed to seed, get fewer seeds."""

    few: int
    many: int
    """Tuning uses seeds 0 to `many` - 1."""
    reported: int
    checked: int
    """How many reported seeds the side checks play again with a difference, and an untuned peer plays."""
    interactions: tuple[str, ...]
    """Vowpal Wabbit's choices. The first is also what its default settings get."""
    layouts: tuple[str, ...]
    """The other peers' choices; see `peers.columns.design`."""
    changes: bool = False
    costly: bool = False
    """Search only the kind of policy that wins on `ads`: SquareCB, or UCB."""
    first_seed: int = 3000
    """The first of the reported seeds."""
    libraries: tuple[str, ...] = LIBRARIES


_ADS = ("ui", ""), ("crossed", "separate")
PLANS = {
    "ads": Plan(12, 64, 100, 20, *_ADS),
    "dense": Plan(1, 2, 20, 5, ("", "aa"), ("attributes",)),
    "shift": Plan(5, 16, 50, 16, *_ADS, changes=True),
    "nonlinear": Plan(2, 5, 40, 16, ("ui", "ui uui", ""), ("squares", "crossed", "separate")),
    "digits": Plan(1, 3, 8, 3, ("ui", "ui uui"), ("separate",)),
    "catalog": Plan(1, 4, 12, 6, ("ua", "ua ui", ""), ("attributes", "attributes+id"), changes=True),
    "delayed": Plan(8, 24, 70, 20, *_ADS, costly=True),
    "rare": Plan(6, 16, 50, 10, ("ui", ""), ("crossed",), costly=True),
}
_WIDE = Plan(1, 1, 4, 4, ("ui",), (), first_seed=5000, libraries=("vowpalwabbit",))
WIDE_PLANS = {
    **dict.fromkeys(("sites", "interests", "fields", "common"), _WIDE),
    "advertisers": _WIDE._replace(interactions=("ua", "ua ui", "")),
    "flights": _WIDE,
    # Crossing two embeddings takes Vowpal Wabbit ten times as long as any other world.
    "embeddings": _WIDE._replace(reported=2, checked=2, interactions=("ua",)),
}
# The peers play the first `checked` seeds, and moving_grids.py has their searches.
_MOVING = Plan(8, 8, 20, 5, (), (), first_seed=7000, libraries=("vowpalwabbit", "bayesianbandits"))
MOVING_PLANS = dict.fromkeys(MOVING_WORLDS, _MOVING)
# Vowpal Wabbit ranks by clicks alone, so it plays the worlds with no bids, on the first `checked` seeds.
_LISTS = Plan(6, 6, 20, 10, ("ui", ""), (), first_seed=7000, libraries=("vowpalwabbit",))
LIST_PLANS = {
    "lists": _LISTS,
    "lists-50": _LISTS._replace(few=2, many=2, checked=8),
    **dict.fromkeys(("bids", "bids-50", "cascade"), _LISTS._replace(libraries=())),
}
ALL_PLANS = PLANS | WIDE_PLANS | MOVING_PLANS | LIST_PLANS

# With a column for each of 300 ads a run takes ten seconds, and regret is nearly flat around the best point.
MOST_RUNS = {("catalog", "bayesianbandits"): 85, ("catalog", "mabwiser"): 58}
MOST_RUNS |= {(name, "vowpalwabbit"): 2 if name == "embeddings" else 22 for name in WIDE_PLANS}
MOST_RUNS |= {("lists", "vowpalwabbit"): 66, ("lists-50", "vowpalwabbit"): 14}
# Where Vowpal Wabbit's search starts: the learning rate and gamma_scale of SquareCB.
_WIDE_STARTS = {
    "sites": (0.1, 100.0),
    "interests": (0.03, 300.0),
    "fields": (0.01, 300.0),
    "common": (0.01, 300.0),
    "advertisers": (0.03, 300.0),
    "flights": (0.03, 300.0),
    "embeddings": (0.1, 300.0),
}
_LIST_STARTS = {"lists": (0.03, 100.0), "lists-50": (0.03, 300.0)}

STEPS = Axis([float(f"{digit}e{power}") for power in range(-6, 7) for digit in (1, 3)])
EPSILONS = Axis([0.0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8], limit=0.0)
DEVIATIONS = Axis([0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0], limit=0.0)
_DOUBLINGS = Axis([0.1 * 2.0**power for power in range(-10, 8)])
INTERCEPTS = Axis([1.0, 5.0, 25.0], ordered=False)
_HALF_LIVES = Axis([1e3, 3e3, 1e4, 3e4, 1e5, None], limit=None)
_POWERS = Axis([0.5, 0.25, 0.0], ordered=False)
_WAITS = Axis([0, 300, 1000, 3000], limit=0)


def vowpal_defaults(world: World) -> Point:
    return {"interactions": PLANS[world.name].interactions[0]}


def families(library: str, world: World) -> list[Family]:
    """The kinds of policy that a library offers, each starting from a guess scaled to the click rate."""
    if world.name in WIDE_PLANS:
        return _wide_vowpal(world.name)
    if world.name in LIST_PLANS:
        return _ccb(world.name)
    found = {"vowpalwabbit": _vowpal, "bayesianbandits": _bayesian, "mabwiser": _linucb}[library](world)
    if PLANS[world.name].costly:
        found = found[:1]
    return [with_settings(family, wait=(0, _WAITS)) for family in found] if world.click_delay else found


def _vowpal(world: World) -> list[Family]:
    plan = PLANS[world.name]
    quick, slow, gamma = (
        (_near(STEPS, guess), STEPS)
        for guess in (3 * world.click_rate, world.click_rate / 3, 3 / world.click_rate)
    )
    if plan.costly:
        # As on `ads`. A greedier start is a plateau, where luck alone separates the points.
        gamma = 300.0, STEPS
    found = []
    for fixed in ({}, {"power_t": 0}) if plan.changes else ({},):
        found += [
            with_settings(Family(fixed, {}), learning_rate=quick, gamma_scale=gamma),
            with_settings(Family(fixed, {}), learning_rate=slow, epsilon=(0.1, EPSILONS)),
        ]
    return [with_settings(family, interactions=choice(plan.interactions)) for family in found]


def _wide_vowpal(name: str) -> list[Family]:
    rate, gamma = _WIDE_STARTS[name]
    roomy = Family({"bit_precision": 22}, {})
    found = [
        with_settings(roomy, learning_rate=(rate, STEPS), gamma_scale=(gamma, STEPS)),
        with_settings(roomy, learning_rate=(_near(STEPS, rate / 10), STEPS), epsilon=(0.1, EPSILONS)),
    ]
    rest = {"interactions": choice(WIDE_PLANS[name].interactions), "power_t": (0.5, _POWERS)}
    return [with_settings(family, **rest) for family in found]


def _ccb(name: str) -> list[Family]:
    rate, gamma = _LIST_STARTS[name]
    found = [
        with_settings(Family({}, {}), learning_rate=(rate, STEPS), gamma_scale=(gamma, STEPS)),
        with_settings(
            Family({}, {}), learning_rate=(_near(STEPS, rate / 10), STEPS), epsilon=(0.1, EPSILONS)
        ),
    ]
    return [with_settings(family, interactions=choice(LIST_PLANS[name].interactions)) for family in found]


def _bayesian(world: World) -> list[Family]:
    plan = PLANS[world.name]
    ucb = with_settings(Family({}, {}), alpha=(3.0, STEPS), deviations=(1.5, DEVIATIONS))
    thompson = with_settings(Family({}, {}), alpha=(10.0, STEPS))
    rest = {
        "intercept": (5.0, INTERCEPTS),
        **({"half_life": (3e4, _HALF_LIVES)} if plan.changes else {}),
        "model": choice(("glm", "empirical-bayes")),
        "layout": choice(plan.layouts),
    }
    return [with_settings(ucb, **rest), with_settings(thompson, **rest)]


def _linucb(world: World) -> list[Family]:
    family = with_settings(
        Family({}, {}),
        alpha=(_near(_DOUBLINGS, 2 * math.sqrt(world.click_rate)), _DOUBLINGS),
        l2_lambda=(_near(STEPS, 1 / world.click_rate), STEPS),
        intercept=(5.0, INTERCEPTS),
        layout=choice(PLANS[world.name].layouts),
    )
    return [family]


def with_settings(family: Family, **settings: tuple[object, Axis]) -> Family:
    """Add settings, each as its starting value and its axis."""
    return Family(
        {**family.start, **{name: start for name, (start, _) in settings.items()}},
        {**family.axes, **{name: axis for name, (_, axis) in settings.items()}},
    )


def choice(values: tuple[str, ...]) -> tuple[str, Axis]:
    return values[0], Axis(values, ordered=False)


def _near(axis: Axis, target: float) -> float:
    return float(min(axis.values, key=lambda value: abs(math.log(value / target))))
