"""Click rates with the two-term bonus, and Thompson draws."""

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, vecdot
from logucb_core.calibrated.dynamics.outlook import Outlook
from logucb_core.calibrated.encoding.design import Design
from logucb_core.calibrated.fitting.online_fit import OnlineFit
from logucb_core.calibrated.scoring.candidates import CandidateBatch
from logucb_core.calibrated.scoring.radius import least_shares, radius_shares, tail_radius_shares
from logucb_core.calibrated.scoring.tail_scores import TailScores
from logucb_core.learner import Scores


def score(fit: OnlineFit, batch: CandidateBatch, outlook: Outlook, tail: TailScores | None) -> Scores:
    log_odds, parts = batch.moments(fit.predict)
    variance = np.add.reduce(parts)
    error = np.sqrt(variance)
    if tail is not None:
        log_odds = log_odds + tail.offset
    arm_indices, settings = batch.arm_indices.reshape(-1, batch.size), fit.model.settings
    rows = outlook.rows_of(arm_indices)
    log_odds = log_odds + outlook.offsets.take(rows)
    rate = logistic.mean(log_odds)
    # With w = radius * ||x||_{H^-1}, the bonus is mu' (w + w^2 / 2). Other policies have none.
    if settings.policy == "logucb2":
        shares = radius_shares(fit.model, fit.overlap, parts, variance)
        np.maximum(shares, least_shares(fit.model, fit.posterior.level_information(arm_indices)), out=shares)
        width = error * (settings.radius * shares)
        if tail is not None:
            # Each part has its own radius, or the variance of values that never recur would widen the head's.
            shares = tail_radius_shares(fit.model, tail.information, tail.variance)
            width = np.hypot(width, np.sqrt(tail.variance) * (settings.radius * shares))
        width *= outlook.narrowings.take(rows)
        if settings.radius:
            np.maximum(width, outlook.widths_of(rows, fit.expected.take(arm_indices)), out=width)
    else:
        width = np.zeros_like(error)
    variance += outlook.variances.take(rows)
    if tail is not None:
        variance += tail.variance + tail.common_variance
    first_order = rate * (1 - rate) * width
    return Scores(log_odds, np.sqrt(variance), rate, first_order, first_order * width / 2)


def draw_log_odds(
    fit: OnlineFit,
    design: Design,
    outlook: Outlook,
    tail: TailScores | None,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Joint draws from the posterior for rows of different arms: one row a draw."""
    log_odds, whitened = fit.predict(design)
    shared = whitened.shared
    if shared.shape[1] > len(shared):
        shared = np.linalg.qr(shared.T).R.T
    own_variance = np.square(whitened.level) + np.abs(vecdot(whitened.spread, whitened.per_arm))
    rows = outlook.rows_of(design.arm_indices)
    log_odds, own_variance = log_odds + outlook.offsets[rows], own_variance + outlook.variances[rows]
    if tail is not None:
        log_odds, own_variance = log_odds + tail.offset[0], own_variance + tail.variance[0]
    own = rng.standard_normal((count, len(log_odds))) * np.sqrt(own_variance)
    draws: Floats = log_odds + own + rng.standard_normal((count, shared.shape[1])) @ shared.T
    return draws
