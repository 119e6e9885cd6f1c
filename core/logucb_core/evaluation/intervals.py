"""95% intervals for weighted counts of rare events.

A normal interval fails here: with few clicks, the data that understate the rate also understate the variance,
and with none it has no width at all. Each bound below instead asks what the data would say after one more
event of the least favourable kind. With equal weights they are the exact Poisson and Clopper-Pearson bounds.
"""

from __future__ import annotations

from typing import NamedTuple

from scipy import special

_TAIL = 0.025
Z = float(special.ndtri(1 - _TAIL))


class Interval(NamedTuple):
    """An estimate and its 95% bounds."""

    value: float
    low: float
    high: float


class Mass(NamedTuple):
    """The weights of some events: their sum, and the sum of their squares, which estimates its variance."""

    total: float
    squares: float

    def plus(self, weight: float) -> Mass:
        return Mass(self.total + weight, self.squares + weight * weight)

    @property
    def size(self) -> float:
        """The number of equal weights that would be as noisy: the shape of the matching gamma law."""
        return self.total**2 / self.squares if self.squares > 0 else 0.0

    @property
    def unit(self) -> float:
        """The size of those equal weights: the scale of the matching gamma law."""
        return self.squares / self.total if self.total > 0 else 0.0


def total_bounds(clicks: Mass, heavy: float) -> tuple[float, float]:
    """Bound the expected weight of the clicks, where a click not yet seen could weigh `heavy`."""
    more = clicks.plus(heavy)
    low = clicks.unit * special.gammaincinv(clicks.size, _TAIL) if clicks.size else 0.0
    return float(low), float(more.unit * special.gammaincinv(more.size, 1 - _TAIL))


def share_bounds(clicks: Mass, others: Mass, heavy: float) -> tuple[float, float]:
    """Bound the clicks' share of all weight."""
    return _share(clicks, others.plus(heavy), _TAIL), _share(clicks.plus(heavy), others, 1 - _TAIL)


def mean_bound(mean: float, variance: float, largest: float, *, upper: bool) -> float:
    """A bound from the beta law on [0, largest] with this mean and variance."""
    if not 0 < mean < largest or variance <= 1e-18 * mean * mean:
        return mean
    share = mean / largest
    size = max(mean * (largest - mean) / variance - 1, 1e-3)
    return largest * float(
        special.betaincinv(share * size, (1 - share) * size, 1 - _TAIL if upper else _TAIL)
    )


def _share(part: Mass, rest: Mass, level: float) -> float:
    """A quantile of A / (A + B), for independent gamma variables with the moments of the two masses."""
    if not part.size or not rest.size:
        return 1.0 if part.size else 0.0
    u = float(special.betaincinv(part.size, rest.size, level))
    return part.unit * u / (part.unit * u + rest.unit * (1 - u))
