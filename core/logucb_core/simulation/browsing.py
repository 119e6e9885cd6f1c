"""How users go through a list: the position-based model and the cascade model of clicks.

In each method a row is a round. `rates` are click rates at the first position, and `values` are what clicks
are worth. Their columns are the candidates, or in `chances` and `clicks` the arms shown, in order.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from logucb_core.arrays import Floats, Mask


class Browsing(Protocol):
    def chances(self, rates: Floats) -> Floats:
        """Each placement's chance of a click."""

    def clicks(self, rates: Floats, draws: Floats) -> Mask:
        """Which placements are clicked, given a uniform draw for each."""

    def best(self, rates: Floats, values: Floats, positions: int) -> Floats:
        """The expected value of the best list."""

    def uniform(self, rates: Floats, values: Floats, positions: int) -> Floats:
        """The expected value of a uniformly random list."""


@dataclass(frozen=True)
class FadingAttention:
    """Each position is seen `decay` times as often as the one before it, whatever is shown or clicked."""

    decay: float

    def attention(self, positions: int) -> Floats:
        return self.decay ** np.arange(positions, dtype=np.float64)

    def chances(self, rates: Floats) -> Floats:
        return rates * self.attention(rates.shape[1])

    def clicks(self, rates: Floats, draws: Floats) -> Mask:
        return draws < self.chances(rates)

    def best(self, rates: Floats, values: Floats, positions: int) -> Floats:
        return np.sort(rates * values)[:, ::-1][:, :positions] @ self.attention(positions)

    def uniform(self, rates: Floats, values: Floats, positions: int) -> Floats:
        worth: Floats = (rates * values).mean(axis=1) * self.attention(positions).sum()
        return worth


@dataclass(frozen=True)
class FirstClick:
    """Users read from the top, and stop at their first click."""

    def chances(self, rates: Floats) -> Floats:
        chances = rates.copy()
        chances[:, 1:] *= np.cumprod(1 - rates[:, :-1], axis=1)
        return chances

    def clicks(self, rates: Floats, draws: Floats) -> Mask:
        attracted = draws < rates
        first: Mask = attracted & (attracted.cumsum(axis=1) == 1)
        return first

    def best(self, rates: Floats, values: Floats, positions: int) -> Floats:
        # Any set of arms earns most in order of falling value, so lists are built from the cheapest arm up.
        order = np.argsort(values)
        rates, values = (np.take_along_axis(array, order, axis=1).T for array in (rates, values))
        by_length = np.zeros((positions + 1, rates.shape[1]))
        for rate, value in zip(rates, values, strict=True):
            by_length[1:] = np.maximum(by_length[1:], rate * value + (1 - rate) * by_length[:-1])
        return np.asarray(by_length[-1])

    def uniform(self, rates: Floats, values: Floats, positions: int) -> Floats:
        # Over the arms so far, and every set of k of them: `passed[k]` sums the chance that none of the set
        # is clicked, and `earned[k]` sums that chance times the worth of each arm outside the set.
        passed, earned = np.zeros((2, positions, len(rates)))
        passed[0] = 1
        for rate, value in zip(rates.T, values.T, strict=True):
            earned[1:] += (1 - rate) * earned[:-1]
            earned += rate * value * passed
            passed[1:] += (1 - rate) * passed[:-1]
        arms = rates.shape[1]
        chances = np.array([1 / (arms * math.comb(arms - 1, above)) for above in range(positions)])
        return np.asarray(chances @ earned)
