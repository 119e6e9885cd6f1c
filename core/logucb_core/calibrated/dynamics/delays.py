"""How long each arm's clicks take, and so what share of a period's has arrived (Chapelle, 2014).

Delays are counted in bins that double in length. Each bin's count is set against the clicks expected of the
impressions that have been through it, so the long delays that cannot have been seen yet bias nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaln, softmax

from logucb_core.arrays import Floats, Indices, Mask, padded
from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.periods import OTHERS, Periods

# The first bin is for no delay at all.
_EDGES = np.append(0, 2.0 ** np.arange(*tuning.DELAY_OCTAVES))
BINS = len(_EDGES)
_WITHIN = (np.arange(4) + 0.5) / 4
_CONCENTRATIONS = np.array(tuning.DELAY_CONCENTRATIONS)


@dataclass(eq=False)
class Delays:
    """Matrices have the rows of `Periods`, and a column for each bin."""

    counts: Floats = field(default_factory=lambda: np.zeros((1, BINS)))
    room: float = tuning.SPARE_DELAYS
    """The clicks that may still be counted. Impressions add to it, so a backlog counts as few delays."""

    def add(self, rows: Indices, delays: Floats, expected: float) -> None:
        """Count clicks' delays. `expected` is of the impressions that came with them."""
        self.room = min(self.room, tuning.SPARE_DELAYS) + tuning.DELAY_ROOM * expected
        if len(rows):
            weight = min(1.0, self.room / len(rows))
            self.room = max(0.0, self.room - len(rows))
            np.add.at(self.counts, (rows, np.minimum(_EDGES.searchsorted(delays), BINS - 1)), weight)
            self.counts *= min(1.0, tuning.KEPT_DELAYS / (self.counts.sum() + 1))

    def grow(self, rows: int) -> None:
        self.counts = padded(self.counts, rows)

    def keep(self, kept: Mask) -> None:
        self.counts[OTHERS] += self.counts[~kept].sum(axis=0)
        self.counts = self.counts[kept]

    def arrived(self, periods: Periods, expected: Floats, now: float) -> Floats:
        """The share of each arm's clicks in each period that has come. `expected` is of them all."""
        used = np.flatnonzero(self.counts.max(axis=0) > 1e-9)
        if not len(used) or (not used.any() and now >= periods.ends[-1]):
            return np.ones_like(expected)
        ages = now - (periods.starts[:, None] + np.outer(periods.ends - periods.starts, _WITHIN))
        within = np.empty((*ages.shape, BINS))
        within[:, :, 0] = ages >= 0
        within[:, :, 1:] = ((ages[:, :, None] - _EDGES[:-1]) / np.diff(_EDGES)).clip(0, 1)
        counts, within = self.counts[:, used], within[:, :, used]
        passed = within.mean(axis=1)
        exposure = expected @ passed
        # One click's worth keeps a bin that has only just been reached from ruling the curve.
        common = counts.sum(axis=0) / (exposure.sum(axis=0) + 1)
        common /= common.sum()
        exposure *= ((counts.sum(axis=1) + 1) / (exposure @ common + 1))[:, None]
        concentration = _concentration(counts, exposure, common)
        shares = (counts + concentration * common) / (exposure + concentration)
        shares /= shares.sum(axis=1, keepdims=True)
        # Where delays lie within a bin is not known: all may be one fixed lag. The period's clicks settle it.
        least, most = (shares @ part.mean(axis=1).T for part in (within == 1, within > 0))
        beyond, doubt = (
            (periods.clicks - expected * least).sum(axis=0),
            (expected * (most - least)).sum(axis=0),
        )
        arrived: Floats = least + (most - least) * ((beyond + 0.5) / (doubt + 1)).clip(0, 1)
        return np.maximum(arrived, 1e-6)


def _concentration(counts: Floats, exposure: Floats, common: Floats) -> float:
    """How many clicks the common curve is worth to an arm. A bin's count is negative binomial."""
    rows = counts.any(axis=1)
    counts, exposure, c = counts[rows], exposure[rows], _CONCENTRATIONS[:, None, None]
    shape = c * common + 1e-300
    terms = gammaln(shape + counts) - gammaln(shape) + shape * np.log(c)
    terms -= (shape + counts) * np.log(c + exposure)
    return float(np.exp(softmax(terms.sum(axis=(1, 2))) @ np.log(_CONCENTRATIONS)))
