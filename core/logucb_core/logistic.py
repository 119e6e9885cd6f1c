"""The logistic function mu, its derivative and its integral. None of them overflows."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from logucb_core.arrays import Floats


def mean(log_odds: ArrayLike) -> Floats:
    """mu(z) = 1 / (1 + exp(-z)), the click rate."""
    rate: Floats = expit(log_odds)
    return rate


def slope(log_odds: ArrayLike) -> Floats:
    """mu'(z) = mu(z) mu(-z), the variance of a click."""
    rarer = mean(-np.abs(log_odds))
    return rarer * (1 - rarer)


def softplus(log_odds: ArrayLike) -> Floats:
    """log(1 + exp(z)), whose derivative is mu."""
    value: Floats = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))
    return value
