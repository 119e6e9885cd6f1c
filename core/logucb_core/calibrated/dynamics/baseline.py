"""The factor that all arms share in each period. It drifts and it jumps, at rates that are learned.

Drift is a discount on the clicks of other periods (West and Harrison, 1997), with a local trend. Each rate
of it, from none upwards, is weighed by how well it predicts each period from those before.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from logucb_core.arrays import Floats
from logucb_core.calibrated import tuning
from logucb_core.calibrated.dynamics.partition import ordered, partition


class Baseline(NamedTuple):
    path: Floats
    jumps: Floats
    evidence: float
    """The log marginal likelihood, less the sum of clicks * log(expected)."""


def fit_baseline(clicks: Floats, expected: Floats, positions: Floats, hazard: float) -> Baseline:
    """From each period's clicks and the clicks expected at a baseline of one."""
    count = len(clicks)
    # The slowest drift fades once in a life, and the fastest within a few clicks.
    rates = np.append(0, np.geomspace(2, max(4, clicks.sum() / tuning.FASTEST_DRIFT), tuning.DRIFT_RATES))
    log_prior = np.log(np.append(1 - tuning.DRIFT_CHANCE, np.full(len(rates) - 1, tuning.DRIFT_CHANCE)))
    log_prior[1:] -= np.log(len(rates) - 1)
    distances = rates[:, None, None] * (positions[:, None] - positions)
    kernels = np.exp(-np.abs(distances)) * distances ** np.arange(3)[:, None, None, None]
    earlier = kernels * ~ordered(count).T
    a, b = _gamma(
        *((earlier * x[:, None])[:, :, ::-1].cumsum(axis=2)[:, :, ::-1] for x in (clicks, expected))
    )
    predictive = gammaln(a + clicks) - gammaln(a) + a * np.log(b) - (a + clicks) * np.log(b + expected)
    found = partition((predictive * ordered(count)).cumsum(axis=2), hazard * np.diff(positions))
    scores = log_prior + found.evidence
    weights = softmax(scores)
    path = np.zeros(count)
    likely = np.flatnonzero(weights >= 0.1 * weights.max())
    for rate in likely.tolist():
        path += weights[rate] * _smoothed(clicks, expected, kernels[:, rate], found.segments[rate])
    return Baseline(path / weights[likely].sum(), weights @ found.jumps, float(np.logaddexp.reduce(scores)))


def _gamma(clicks: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """The shape and rate of the baseline at a point, from one Newton step towards a local trend.

    Each argument has the discounted sums of other periods' counts, times their distance to the powers 0 to 2.
    """
    a, b = tuning.BASELINE_SHAPE + clicks[0], tuning.BASELINE_SHAPE + expected[0]
    centre = expected[1] / b
    precision = a * (expected[2] / b - centre**2) + tuning.TREND_SD**-2
    slope = (clicks[1] - a * centre) / precision
    shape = 1 / (1 / a + centre**2 / precision)
    return shape, shape * b / a * np.exp(np.clip(slope * centre, -1, 1))


def _smoothed(clicks: Floats, expected: Floats, kernels: Floats, segments: Floats) -> Floats:
    """Each period's mean, over the likely segments that hold it."""
    first, last = np.nonzero(segments > 1e-5)
    periods = np.arange(len(clicks))
    inside = (first[:, None] <= periods) & (periods <= last[:, None])
    a, b = _gamma(*((inside * x) @ kernels for x in (clicks, expected)))
    weights = inside * segments[first, last, None]
    means: Floats = (weights * a / b).sum(axis=0) / weights.sum(axis=0)
    return means
