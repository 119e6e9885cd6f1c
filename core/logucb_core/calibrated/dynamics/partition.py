"""The exact posterior over where a rate jumped (a product partition model: Barry and Hartigan, 1992).

Clicks are Poisson, at a rate that is drawn afresh from a gamma distribution at each jump. Arrays have an axis
for the series, and then one for a segment's first period and one for its last.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Mask


class Partition(NamedTuple):
    segments: Floats
    """The chance that these periods are one whole segment."""
    evidence: Floats
    """The log marginal likelihood of each series."""

    @property
    def jumps(self) -> Floats:
        """The chance of a jump at the start of each period."""
        jumps: Floats = self.segments.sum(axis=2)
        jumps[:, 0] = 0
        return jumps


@lru_cache(maxsize=64)
def ordered(count: int) -> Mask:
    """Marks where the second index is at least the first."""
    return np.triu(np.ones((count, count), dtype=bool))


def partition(log_likelihood: Floats, hazards: Floats) -> Partition:
    """`hazards` has the jumps expected between each period and the next, for all series or for each."""
    series, count, _ = log_likelihood.shape
    hazards = np.broadcast_to(hazards, (series, count - 1)).clip(0, 30)
    # Against no jump at all, each one multiplies the prior by its odds.
    weights = log_likelihood.copy()
    with np.errstate(divide="ignore"):
        weights[:, 1:] += np.log(np.expm1(hazards))[:, :, None]
    before, after = np.zeros((2, series, count + 1))
    for period in range(count):
        ending = before[:, : period + 1] + weights[:, : period + 1, period]
        before[:, period + 1] = np.logaddexp.reduce(ending, axis=1)
        first = count - 1 - period
        after[:, first] = np.logaddexp.reduce(weights[:, first, first:] + after[:, first + 1 :], axis=1)
    total = before[:, -1]
    weights += before[:, :-1, None] + (after[:, None, 1:] - total[:, None, None])
    segments = np.exp(weights, out=np.zeros_like(weights), where=ordered(count))
    return Partition(segments, total - hazards.sum(axis=1))


def learned_hazard(usual: float, jumps: float, series: float) -> float:
    """Jumps in the life of one series: the posterior mean, under a gamma prior worth half a jump."""
    return (0.5 + jumps) / (0.5 / usual + series)
