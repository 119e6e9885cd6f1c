"""The list worlds: regret beside random lists' and Vowpal Wabbit's, and the positions' effects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.stats import binom

from benchmarks.regret.field import OWN
from benchmarks.regret.page import markdown
from benchmarks.regret.search import Tuned
from benchmarks.regret.targets import TUNED, Standings, Verdict, paired_ratio, searches
from logucb.offline.simulate.summary import SeedMean
from logucb_core.simulation import LIST_WORLDS

_VOWPAL = TUNED["vowpalwabbit"]


def lists_table(standings: Standings) -> str:
    """Mean regret and half of its 95% interval."""
    labels = list(dict.fromkeys(label for players in standings.values() for label in players))
    rows = [["world", "regret in", *(heading for label in labels for heading in (label, "seeds"))]]
    for name, players in standings.items():
        rows.append([name, "value" if LIST_WORLDS[name].bid_spread > 1 else "clicks"])
        for label in labels:
            if label in players:
                value, _, high = SeedMean.of(regrets := players[label]["regret"])
                rows[-1] += f"{value:.3f} ± {(high or value) - value:.3f}", str(len(regrets))
            else:
                rows[-1] += "", ""
    return markdown(rows)


def against_random_and_vowpal(
    standings: Standings, tuned: Mapping[tuple[str, str], Tuned]
) -> Iterator[Verdict]:
    if "bids" in standings:
        regret = SeedMean.of(standings["bids"][OWN]["regret"], lowest=0)
        target = "On bids, regret in value is at most 0.12 of random lists'"
        yield Verdict(
            "On bids, regret in value over random lists'", regret.text(), target, regret.value <= 0.12
        )
    for name, players in standings.items():
        if _VOWPAL in players:
            ratio = paired_ratio(players[OWN], players[_VOWPAL])
            measure = f"On {name}, regret over that of tuned VW, on the seeds that both played"
            target = f"On {name}, regret is at most 0.6 of tuned VW's"
            yield Verdict(measure, ratio.text(".2f"), target, ratio.value <= 0.6)
    yield from _position_effects(np.concatenate([players[OWN]["effects"] for players in standings.values()]))
    if tuned:
        yield from searches(standings, tuned)


def _position_effects(effects: np.ndarray) -> Iterator[Verdict]:
    """`effects` has a run, a position, and the four numbers of `served.measure`."""
    truth, estimate, low, high = np.moveaxis(effects[~np.isnan(effects[:, 0, 0])], 2, 0)
    if not truth.size:
        return
    covered = int(((low <= truth) & (truth <= high)).sum())
    means = "; ".join(
        f"position {position} {found:.2f} [{below:.2f}, {above:.2f}] against a true {true:.2f}"
        for position, (true, found, below, above) in enumerate(
            np.mean([truth, estimate, low, high], axis=1).T, 1
        )
    )
    yield Verdict("Positions' odds ratios and their intervals (means over runs)", means)
    yield Verdict(
        "Intervals for a position's effect that hold the truth",
        f"{covered} of {truth.size}",
        "Intervals for a position's effect hold the truth as often as 95% ones can be expected to",
        # True 95% intervals fall this short once in a hundred.
        bool(binom.cdf(covered, truth.size, 0.95) > 0.01),
    )
