"""The moving worlds: what each disturbance costs, beside calm traffic, the peers and a baseline."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from benchmarks.regret.checks import listed
from benchmarks.regret.field import BASELINE, OWN, Field, Measures
from benchmarks.regret.moving_grids import search_for
from benchmarks.regret.own import Variant
from benchmarks.regret.page import markdown
from benchmarks.regret.search import Tuned
from benchmarks.regret.targets import TUNED, Standings, Verdict, paired_ratio, searches
from logucb_core.arrays import Floats

MOST_MULTIPLES = {"daily": 1.25, "sale": 1.25, "halved": 1.6, "outage": 1.3, "slow": 1.4}
"""Of the regret on calm traffic."""
MOST_OF_BASELINE = {"calm": 1.05, "fraud": 1.0, "riser": 0.7}

_BUSY_DAYS = Variant("daily", changes={"days": 2, "click_rate": 0.02}, clicks_an_hour=1000)
_BUSY_SEEDS = 2
_HOURLY_ROOM = 0.1


def worst_tenth(regrets: Floats) -> float:
    """The mean over the worst tenth of the seeds, rounded up to a whole seed."""
    return float(np.sort(regrets)[-math.ceil(len(regrets) / 10) :].mean())


def calm_pair(name: str) -> str | None:
    """The calm world that has this one's ads, users and draws."""
    if name.startswith(("calm", "news")):
        return None
    return "calm-varied" if name.endswith("-varied") else "calm"


def moving_table(standings: Standings) -> str:
    """For each player: mean regret, that of the worst tenth, and for logucb the multiple of calm's."""
    players = next(iter(standings.values()))
    rows = [["world"]]
    for label, measures in players.items():
        rows[0] += [f"{label} ({len(measures['regret'])} seeds)", "worst tenth"]
        rows[0] += ["x calm"] * (label in (OWN, BASELINE))
    for name, players in standings.items():
        rows.append([name])
        for label, measures in players.items():
            rows[-1] += [f"{measures['regret'].mean():.3f}", f"{worst_tenth(measures['regret']):.3f}"]
            if label in (OWN, BASELINE):
                calm = standings.get(calm_pair(name) or "")
                rows[-1].append(f"{paired_ratio(measures, calm[label]).value:.2f}" if calm else "")
    return markdown(rows)


def against_calm_and_others(
    standings: Standings, tuned: Mapping[tuple[str, str], Tuned]
) -> Iterator[Verdict]:
    for name, most in MOST_MULTIPLES.items():
        if name in standings and "calm" in standings:
            yield _at_most(most, name, standings[name][OWN], "that on calm", standings["calm"][OWN])
    for name, most in MOST_OF_BASELINE.items():
        if BASELINE in (players := standings.get(name, {})):
            yield _at_most(most, name, players[OWN], "the baseline's", players[BASELINE])
    for peer in TUNED.values():
        ratios = {
            name: paired_ratio(players[OWN], players[peer]).value
            for name, players in standings.items()
            if peer in players
        }
        if ratios:
            measure = f"Regret over that of {peer}, on the seeds that both played"
            target = f"On each world, regret is below that of {peer}"
            yield Verdict(measure, listed(ratios), target, max(ratios.values()) < 1)
    if tuned:
        yield from searches(set(map(search_for, standings)), tuned)


def hourly_click_rate(field: Field) -> Iterator[Verdict]:
    """The first hour is left out: it begins with no data."""
    for label, play in field.versions().items():
        ratios = play(_BUSY_DAYS, most=_BUSY_SEEDS)["hourly"][:, 1:]
        errors = np.abs(ratios - 1)
        start = "Under the daily swing at 1,000 clicks an hour,"
        measure = f"{start} each hour's predicted over true expected clicks"
        measured = (
            f"{ratios.min():.2f} to {ratios.max():.2f}, with a mean error of {errors.mean():.1%} "
            f"over {ratios.size} hours"
        )
        if label == OWN:
            target = f"{start} each hour's predicted clicks are within {_HOURLY_ROOM:.0%} of the truth"
            yield Verdict(measure, measured, target, bool(errors.max() <= _HOURLY_ROOM))
        else:
            yield Verdict(f"{measure}, for the baseline", measured)


MOVING_CHECKS: Mapping[str, Callable[[Field], Iterator[Verdict]]] = {"hourly_click_rate": hourly_click_rate}


def _at_most(most: float, name: str, own: Measures, what: str, other: Measures) -> Verdict:
    ratio = paired_ratio(own, other)
    target = f"On {name}, regret is at most {most} times {what}"
    return Verdict(f"On {name}, regret over {what}", ratio.text(".2f"), target, ratio.value <= most)
