"""The targets against the peers."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from benchmarks.regret.field import BASELINE, OWN, Field, Measures, search_name
from benchmarks.regret.grids import LIST_PLANS, MOVING_PLANS, PLANS, vowpal_defaults
from benchmarks.regret.own import Variant
from benchmarks.regret.search import Tuned
from logucb.offline.simulate.summary import SeedMean
from logucb.offline.simulate.worlds import load_world

TUNED = {
    "vowpalwabbit": "VW, tuned",
    "bayesianbandits": "bayesianbandits, tuned",
    "mabwiser": "LinUCB, tuned",
}
DEFAULTS = "VW, defaults"

Standings = dict[str, dict[str, Measures]]
"""By world, then player."""


class Verdict(NamedTuple):
    """A figure, and the target that it is held to. One that is only reported has no target."""

    measure: str
    """What was measured, in words that say nothing of the target."""
    measured: str
    target: str | None = None
    met: bool | None = None


def play_peers(field: Field, name: str, tuned: Mapping[tuple[str, str], Tuned]) -> dict[str, Measures]:
    few = name in MOVING_PLANS | LIST_PLANS
    found = {
        TUNED[library]: field.peer(name, library, tuned[search_name(name), library].settings, few)
        for library in field.libraries(name)
    }
    if name not in PLANS or "vowpalwabbit" not in field.learners:
        return found
    # No target rests on the defaults, which are far behind, so a few seeds do.
    defaults = field.peer(name, "vowpalwabbit", vowpal_defaults(load_world(name)), few=True)
    return {**found, DEFAULTS: defaults}


def ratio_to_best_peer(players: Mapping[str, Measures]) -> float:
    best = min(measures["regret"].mean() for label, measures in players.items() if label != OWN)
    return float(players[OWN]["regret"].mean() / best)


def paired_ratio(own: Measures, other: Measures) -> SeedMean:
    """One mean regret over another, on the seeds that both played, with a 95% interval from the pairs."""
    count = min(len(own["regret"]), len(other["regret"]))
    above, below = own["regret"][:count], other["regret"][:count]
    ratio = above.mean() / below.mean()
    return SeedMean.of(ratio + (above - ratio * below) / below.mean(), lowest=0)


def against_baseline(field: Field, standings: Standings) -> Iterator[Verdict]:
    for name, players in standings.items():
        ratio = paired_ratio(players[OWN], field.baseline(Variant(name)))
        target = f"On {name}, regret is at most 1.05 times the {BASELINE}'s"
        yield Verdict(
            f"On {name}, regret over the {BASELINE}'s", ratio.text(".2f"), target, ratio.value <= 1.05
        )


def overall_ratio(standings: Standings, peer: str) -> tuple[float, float, float]:
    """The geometric mean over worlds of logucb's regret to a peer's, and its interval over paired seeds."""
    logs, variances = [], []
    for players in standings.values():
        own, theirs = players[OWN]["regret"], players[peer]["regret"]
        logs.append(np.log(own.mean() / theirs.mean()))
        variances.append(np.var(own / own.mean() - theirs / theirs.mean()) / max(1, len(own) - 1))
    centre, room = np.mean(logs), 1.96 * np.sqrt(np.sum(variances)) / len(logs)
    ratio, low, high = np.exp([centre, centre - room, centre + room]).tolist()
    return ratio, low, high


def against_peers(standings: Standings, tuned: Mapping[tuple[str, str], Tuned]) -> Iterator[Verdict]:
    for library, bar in (("vowpalwabbit", 0.6), ("bayesianbandits", 0.9)):
        ratio, low, high = overall_ratio(standings, TUNED[library])
        yield Verdict(
            f"Regret over that of {TUNED[library]} for each world (geometric mean)",
            f"{ratio:.2f} (95% interval {low:.2f} to {high:.2f})",
            f"Regret is at most {bar} of that of {TUNED[library]} for each world (geometric mean)",
            ratio <= bar,
        )

    # The defaults play fewer seeds, so these are ratios of the table's means, which are not paired.
    for label in (TUNED["mabwiser"], DEFAULTS):
        means = [(each[OWN]["regret"].mean(), each[label]["regret"].mean()) for each in standings.values()]
        ratio = geometric_mean(own / theirs for own, theirs in means)
        whose = "VW at its defaults" if label == DEFAULTS else f"{label} for each world"
        yield Verdict(f"Regret over that of {whose} (geometric mean)", f"{ratio:.2f}")

    ratios = {name: ratio_to_best_peer(players) for name, players in standings.items()}
    worst = max(ratios, key=ratios.__getitem__)
    yield Verdict(
        "Regret over the best peer's",
        f"at worst {ratios[worst]:.2f}, on {worst}",
        "On no world is regret over 1.25 times the best peer's",
        ratios[worst] <= 1.25,
    )
    yield from searches(standings, tuned)


def searches(names: Collection[str], tuned: Mapping[tuple[str, str], Tuned]) -> Iterator[Verdict]:
    """How thoroughly the peers were tuned on these worlds."""
    tuned = {key: entry for key, entry in tuned.items() if key[0] in names}
    edges = [
        f"{library} on {name} ({', '.join(entry.edges)})"
        for (name, library), entry in tuned.items()
        if entry.edges
    ]
    yield Verdict(
        "Peers whose best setting is on the edge of its search grid",
        "; ".join(edges) or "none is",
        "No peer's best point is on its grid's edge",
        not edges,
    )
    if cut := [f"{peer} on {name}" for (name, peer), entry in tuned.items() if not entry.complete]:
        yield Verdict("Searches that stopped before every neighbouring point was tried", ", ".join(cut))
