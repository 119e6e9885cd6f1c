"""What movement and late clicks mean for the next requests, and for the head's next refit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices, suffix_sums
from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.levels import LevelPrior
from logucb_core.calibrated.dynamics.periods import OTHERS, Periods


class Held(NamedTuple):
    """What the head holds of each arm, at its last refit's weights."""

    clicks: Floats
    expected: Floats
    levels: Floats
    own_parts: Floats
    """What the arm's level and context effects together add to its log-odds, on the traffic that it got."""
    level_precision: float
    click_rate: float
    """The mean over all arms' expected clicks."""

    def pooled(self, rows: Indices, count: int) -> Held:
        """The same for each row of `Periods`, given each arm index's row."""
        sums = [np.bincount(rows, part[: len(rows)], count) for part in self[:4]]
        clicks, expected, levels, own = np.array(sums, np.float64)
        levels[OTHERS] = own[OTHERS] = 0
        return Held(clicks, expected, levels, own, self.level_precision, self.click_rate)

    def prior(self) -> LevelPrior:
        """Clicks since the refit move the intercept, and with it what a level of zero means."""
        overall = self.overall()
        return LevelPrior(
            self.level_precision, *(overall * np.exp(-x) for x in (self.levels, self.own_parts))
        )

    def overall(self) -> float:
        return float((self.clicks.sum() + 1) / (self.expected.sum() + 1))

    def in_log_odds(self, logs: Floats) -> Floats:
        """The steps in log-odds that multiply the click rate by these factors, given as logs."""
        rate = min(self.click_rate, tuning.MAX_MOVED_RATE)
        return logs + math.log1p(-rate) - np.log1p(-np.minimum(rate * np.exp(logs), tuning.MAX_MOVED_RATE))

    def estimates(self) -> Floats:
        """About the factor by which the head has moved each arm since the refit."""
        shape, means, _ = self.prior()
        return (shape + self.clicks) / (shape / means + self.expected)


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each array but `rows` has an entry for each row of `Periods`, and a last one for a new arm."""

    rows: Indices
    """For each arm index, and a last one for those to come."""
    offsets: Floats
    """What to add to the head's log-odds."""
    variances: Floats
    """What to add to their variance."""
    narrowings: Floats
    """The factor on the head's bonus. Impressions whose clicks are on their way need not be made again."""
    widths: Floats
    """How much higher the log-odds may be, if the arm has jumped."""
    rates: Floats
    expected: Floats
    """With the last: the evidence against that jump so far, and the head's expected clicks at that time."""
    exposures: Floats
    """How many impressions the head should count for one."""
    kept: Floats
    revised: Floats
    """With the last: the next refit's factors on the weight of the arm's past, and on its impressions."""

    @staticmethod
    def of_offsets(offsets: Floats) -> Outlook:
        """With an offset for each arm index, and nothing else."""
        zeros, ones = np.zeros(len(offsets)), np.ones(len(offsets))
        return Outlook(np.arange(len(offsets)), offsets, zeros, ones, zeros, ones, zeros, ones, ones, ones)

    @cached_property
    def common_exposure(self) -> float:
        """The exposure of all arms, or zero if they differ."""
        return self.exposures.item(0) if self.exposures.min() == self.exposures.max() else 0.0

    def wants_refit(self) -> bool:
        """Whether the head's picture of some arm's past is notably wrong."""
        wrong = np.abs(np.log(self.revised))
        notable = (wrong > tuning.NOTABLE_CHANGE) & (wrong**2 * self.expected > 1)
        return bool(self.kept.min() < 1 or notable.any())

    def rows_of(self, arm_indices: Indices) -> Indices:
        return self.rows.take(arm_indices, mode="clip")

    def widths_of(self, rows: Indices, expected: Floats) -> Floats:
        """A width shrinks as the arm is tried. `expected` is what the head now holds of these arms."""
        tried = np.maximum(expected - self.expected.take(rows), 0) / self.rates.take(rows)
        widths: Floats = self.widths.take(rows) - 2 * np.log1p(tried)
        return widths


def outlook(
    periods: Periods,
    rows: Indices,
    held: Held,
    expected: Floats,
    arrived: Floats,
    trust: Floats,
    present: Floats,
) -> Outlook:
    """From the clicks `expected` in all at each period's baseline and age, and the share of them `arrived`.

    `trust` is what a click counts for as evidence of a jump, and `present` each arm's baseline and age now.
    """
    clicks, since, lasting = periods.clicks, periods.since, periods.since.cumsum(axis=1)
    awaited, expected = (expected * (1 - arrived)).sum(axis=1), expected * arrived
    wanted = held._replace(clicks=(lasting * clicks).sum(axis=1), expected=(lasting * expected).sum(axis=1))
    sums = (suffix_sums(x)[:, :, None] for x in (clicks, expected))
    _, each_mean, shapes, rates = (part[:, :, 0] for part in wanted.prior().updated(*sums))
    means = (since * each_mean).sum(axis=1)
    trusted = shapes - suffix_sums(clicks * (1 - trust))
    gaps = np.log(each_mean / means[:, None])
    spread = (since * (gaps**2 + 1 / trusted)).sum(axis=1)

    # Trials cost clicks now and save them later. The best spacing has them grow as the root of all clicks.
    risk = tuning.JUMP_RISK / math.sqrt(clicks.sum() + 1)
    widths, weights = _reach(since, np.log(shapes / rates / means[:, None]), trusted, risk)

    rate, known = (weights * rates).sum(axis=1), held.level_precision + wanted.expected * means

    # Weight that was taken away is never put back: that would count the rows since then many times over.
    # So a jump takes none until clicks have come since, which could have put it down to the baseline.
    settled = suffix_sums(clicks.sum(axis=0)) >= tuning.SETTLING_CLICKS
    doubt = since @ ~settled
    kept = ((since * settled).cumsum(axis=1) * clicks).sum(axis=1) + doubt * held.clicks
    kept = (kept + 1) / (held.clicks + 1)
    kept[kept > tuning.NOTABLE_LOSS] = kept[OTHERS] = 1
    thinned = (kept * held.clicks + 1) / (wanted.clicks + 1)
    revised = (thinned * wanted.expected + 1e-6) / (kept * held.expected + 1e-6)
    of_new_arm = math.log(wanted.overall() / held.overall())
    exposures = np.maximum(present, tuning.MIN_EXPOSURE)
    # While hardly any clicks are reported, a trial teaches nothing.
    worth = min(1.0, periods.baseline.item(-1) / tuning.MIN_EXPOSURE)
    return Outlook(
        rows,
        held.in_log_odds(np.append(np.log(means / held.estimates()), of_new_arm) + np.log(present)),
        np.append(np.maximum(spread - 1 / trusted[:, 0], 0), 0),
        worth * np.append(np.sqrt(known / (known + awaited * means)), 1),
        worth * np.append(np.maximum(widths - 2 * np.log1p(awaited / rate), 0), 0),
        np.append(rate + awaited, 1),
        np.append(held.expected, 0),
        np.where(np.abs(np.log(exposures)) > tuning.NOTABLE_EXPOSURE, exposures, 1),
        np.append(kept, 1),
        np.append(revised, 1),
    )


def _reach(since: Floats, gaps: Floats, shapes: Floats, risk: float) -> tuple[Floats, Floats]:
    """How far above its mean each arm's log-level may have jumped, and each period's share in that chance.

    A jump by some period counts by its chance, times a Gaussian tail, times the spread that a trial would
    resolve. The reach is where those add up to `risk`.
    """
    chances = since / np.sqrt(shapes)
    chances[:, 0] = chances[OTHERS] = 0
    reach = np.zeros((len(since), 1))
    for step in 0.5 ** np.arange(-2, 7):
        tails = chances * np.exp(np.maximum(reach + step - gaps, 0) ** 2 * shapes / -2)
        reach += step * (tails.sum(axis=1, keepdims=True) >= risk)
    tails += 1e-300
    return reach[:, 0], tails / tails.sum(axis=1, keepdims=True)
