"""How much of the radius a candidate gets: more when what it would teach can be used again.

Knowing x's log-odds would take cov(x, x')^2 / var(x) off the variance of a later candidate x'. The mean of
that over the traffic is x's reach, and its radius is c * sqrt(log(1 + horizon * reach)). As with a Gittins
index, the bonus is then in proportion to the variance when that is small, and nearly to its root when large.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats
from logucb_core.calibrated.model import Model

# A model that has lasted long is expected to last longer, so the horizon grows with its clicks.
# It does so slowly, since each rise has every arm tried again.
_LEAST_HORIZON, _CLICKS_PER_HORIZON = 11.0, 1500.0
# No candidate gets less than this share of the radius, so no catalogue is so large that choices turn greedy.
_LEAST_SHARE = 0.2
_CLICKS_PER_TRIAL = 5


class Recurrence(NamedTuple):
    """How much of what one row teaches carries over to another, from 0 to 1, for two blocks of the model."""

    shared: float
    effects: float

    @staticmethod
    def of(model: Model) -> Recurrence:
        """It changes only at a refit."""
        layout, precision = model.layout, model.prior.precision
        if not model.sample.size:
            return Recurrence(1.0, 1.0)
        context = layout.context.apply(model.sample.context)
        shared = layout.shared(context, layout.arm.apply(model.sample.arm))
        effects = _overlap(context.take(layout.personal, 1), precision.effects)
        # Varied contexts explore an arm's effects with no help, and more so when it can have a niche.
        unhelped = min(1.0, 2 * effects**1.5)
        if layout.context.landmarks.columns:
            unhelped *= min(1.0, 5 * effects)
        return Recurrence(_overlap(shared[:, 1:], precision.shared[1:]), unhelped)

    def radius_shares(self, model: Model, parts: Floats, variance: Floats) -> Floats:
        """The factor on c, given each candidate's variance and its parts from `Offered.moments`."""
        horizon = max(_LEAST_HORIZON, model.clicked / _CLICKS_PER_HORIZON)
        # What is learned of one arm is of use only while that arm is a candidate.
        own = horizon * min(1.0, variance.shape[1] / max(1, len(model.arms.slots)))
        worth = np.dot((horizon * self.shared, own, own * self.effects), np.square(parts).reshape(3, -1))
        shares: Floats = np.sqrt(np.log1p(worth.reshape(variance.shape) / variance))
        return shares


def least_shares(model: Model, expected_clicks: Floats) -> Floats | float:
    """What no candidate's factor on c falls below, given the clicks expected of its arm's impressions so far.

    A Gaussian prior rules out a newcomer that is much better than all before it. So for an arm that has
    barely been shown, this grows with the log of the clicks for each arm, and every arm is tried in the end.
    """
    budget = model.clicked / (_CLICKS_PER_TRIAL * max(1, len(model.arms.slots)))
    if budget <= 1 or budget**0.25 <= 1 + expected_clicks.min():
        return _LEAST_SHARE
    shares: Floats = math.log(budget) / 2 - 2 * np.log1p(np.abs(expected_clicks))
    return np.maximum(shares, _LEAST_SHARE)


def _overlap(columns: Floats, precision: Floats) -> float:
    """Two rows' mean squared correlation under the prior: about one over the directions that they span."""
    scaled = (columns - columns.mean(axis=0)) / np.sqrt(precision)
    gram = scaled.T @ scaled
    total = gram.trace()
    return float(np.square(gram).sum() / total**2) if total > 1e-9 else 1.0
