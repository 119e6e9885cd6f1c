"""The curve, shared by all arms, along which a click rate changes with the arm's age.

It is learned only from arms of different ages in the same period, so a baseline that falls is not taken for
it. Its log is a sum of ramps, 1 - exp(-age / scale), whose common prior variance is learned too.
"""

import numpy as np
from scipy.special import softmax

from logucb_core.arrays import Floats
from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.levels import LevelPrior

_SCALES = np.array(tuning.AGE_SCALES)
_VARIANCES = np.square(tuning.AGE_SPREADS)[:, None]


def ramps(born: Floats, times: Floats) -> Floats:
    """An axis for the arms, the times and the scales. An arm of unknown age stays at zero."""
    values: Floats = -np.expm1(np.minimum(born[:, None] - times, 0)[:, :, None] / _SCALES)
    return values


def improved(weights: Floats, ramp: Floats, clicks: Floats, expected: Floats, prior: LevelPrior) -> Floats:
    """One Newton step on the ramps' weights, with a free factor for each period and a level for each arm."""
    expected = expected * np.exp(ramp @ weights)
    rate, by_arm, by_period = prior.shape / prior.means, clicks.sum(axis=1), clicks.sum(axis=0)
    levels = prior.means
    for _ in range(3):
        factors = by_period / (levels @ expected + 1e-300)
        levels = (prior.shape + by_arm) / (rate + expected @ factors)
    mean = expected * levels[:, None]
    mean *= by_period / (mean.sum(axis=0) + 1e-300)
    totals = by_period + 1e-300
    # Centring within periods eliminates their factors. Then the levels are eliminated.
    centred = ramp - np.einsum("ap,apk->pk", mean, ramp) / totals[:, None]
    weighted, flat = centred * mean[:, :, None], centred.reshape(-1, len(weights))
    coupling = weighted.sum(axis=1)
    of_levels = np.diag(mean.sum(axis=1) + rate * levels) - (mean / totals) @ mean.T
    through = np.linalg.solve(of_levels, coupling)
    information = flat.T @ weighted.reshape(flat.shape) - coupling.T @ through
    gradient = (clicks - mean).ravel() @ flat
    gradient -= (by_arm - mean.sum(axis=1) + prior.shape - rate * levels) @ through
    values, vectors = np.linalg.eigh(information)
    score, widened = (gradient + information @ weights) @ vectors, 1 + _VARIANCES * np.maximum(values, 0)
    chances = softmax((_VARIANCES * score**2 / widened - np.log(widened)).sum(axis=1) / 2)
    step = vectors @ (chances @ (_VARIANCES * score / widened)) - weights
    moved: Floats = weights + step / max(1.0, np.abs(centred @ step).max() / tuning.SAFE_MOVE)
    return moved
