"""Each arm's factor in each period. An arm keeps its level until it jumps, and then it is as good as new."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from logucb_core.arrays import Floats, suffix_sums
from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.partition import ordered, partition


class Segments(NamedTuple):
    """What the clicks of some runs of periods say of an arm's level in each."""

    log_likelihood: Floats
    means: Floats
    shapes: Floats
    rates: Floats
    """With the last: the gamma posterior, given that the level is not a wild one."""


class LevelPrior(NamedTuple):
    """The head's prior on a level, as a gamma distribution over the factor on what the head now expects."""

    shape: float
    means: Floats
    means_after_jump: Floats
    """A jump takes an arm's context effects with it, so these undo those as well as the level."""

    def updated(self, clicks: Floats, expected: Floats) -> Segments:
        """The axes are the arm, the period in which the level began, and any choice of when it ended."""
        shape = np.append(self.shape, np.full(clicks.shape[1] - 1, tuning.JUMP_SHAPE))[:, None]
        rate = shape / self.means_after_jump[:, None, None]
        rate[:, 0, 0] = self.shape / self.means
        a, b = shape + clicks, rate + expected
        usual = gammaln(a) - a * np.log(b) + (shape * np.log(rate) - gammaln(shape))
        # A few levels, such as those of false clicks, are far above all that the gamma allows.
        wild_rate = 1 / (tuning.WILD_FACTOR * self.means_after_jump[:, None, None])
        wild_a, wild_b = 1 + clicks, wild_rate + expected
        wild = gammaln(wild_a) - wild_a * np.log(wild_b) + np.log(tuning.WILD_SHARE * wild_rate)
        both = np.logaddexp(usual + math.log1p(-tuning.WILD_SHARE), wild)
        share = np.exp(wild - both)
        return Segments(both, (1 - share) * (a / b) + share * (wild_a / wild_b), a, b)


class Levels(NamedTuple):
    """Each matrix has a row for each arm, and a column for each period."""

    path: Floats
    jumps: Floats
    since: Floats
    """The chance that the arm's present level began in that period."""
    shapes: Floats
    """The clicks, the prior's included, that the present level rests on, if it did."""
    evidence: float
    """The log marginal likelihood, less the sum of clicks * log(expected)."""


def fit_levels(clicks: Floats, expected: Floats, prior: LevelPrior, hazards: Floats) -> Levels:
    """`hazards` has the jumps expected of each arm between each period and the next."""
    count = clicks.shape[1]
    segments = prior.updated(_segment_sums(clicks), _segment_sums(expected))
    found = partition(segments.log_likelihood, hazards)
    # A period's mean sums over the segments that begin by it and end in or after it.
    ending_later = suffix_sums(found.segments * segments.means)
    path = (ending_later * ordered(count)).sum(axis=1)
    last = found.segments[:, :, -1], segments.shapes[:, :, -1]
    return Levels(path, found.jumps, *last, float(found.evidence.sum()))


def _segment_sums(values: Floats) -> Floats:
    sums: Floats = (values[:, None] * ordered(values.shape[1])).cumsum(axis=2)
    return sums
