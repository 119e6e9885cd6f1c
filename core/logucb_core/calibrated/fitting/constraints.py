"""W_t: bounds |x . theta| <= l on the log-odds of rows that were shown, and the projection onto them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from logucb_core.arrays import Floats, Indices, Mask
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.design import Design
from logucb_core.calibrated.encoding.rows import Rows
from logucb_core.calibrated.fitting.posterior import Posterior


def radius(impressions: int) -> float:
    """Standard errors of room: a Gaussian tail of risk / t^2, whose sum over all t is finite."""
    return math.sqrt(2 * math.log((impressions + 1) ** 2 / tuning.BOUND_RISK))


class Constraints(NamedTuple):
    """One for each distinct row, sorted by arm."""

    rows: Rows
    bounds: Floats
    support: Floats
    """The share of the model's data that it already had when the bound was set."""

    @staticmethod
    def empty() -> Constraints:
        return Constraints(Rows.empty(), np.zeros(0), np.zeros(0))

    def take(self, which: Indices | Mask) -> Constraints:
        return Constraints(self.rows.take(which), self.bounds[which], self.support[which])

    def bounds_of(self, rows: Rows) -> Floats:
        """Each row's bound, or infinity where it has none."""
        groups = Rows.join([self.rows, rows]).distinct()[1]
        bounds = np.full(len(groups), np.inf)
        bounds[groups[: self.rows.size]] = self.bounds
        return bounds[groups[self.rows.size :]]

    def aged(self, old_share: float) -> Constraints:
        support = self.support * old_share
        return self._replace(support=support).take(support >= tuning.MIN_BOUND_SUPPORT)

    def unrefuted(self, log_odds: Floats, room: Floats) -> Constraints:
        """Drop bounds that the estimate's whole interval now lies beyond: the world has changed."""
        return self.take(np.abs(log_odds) - room <= self.bounds)

    def including(self, rows: Rows, log_odds: Floats, room: Floats, limit: int) -> Constraints:
        """Bound more rows, keeping the tightest bound for each and the newest `limit` in all."""
        bounds = np.append(self.bounds, np.abs(log_odds) + np.maximum(room, tuning.MIN_BOUND_ROOM))
        every = Constraints(Rows.join([self.rows, rows]), bounds, np.append(self.support, np.ones(rows.size)))
        groups = every.rows.distinct()[1]
        by_tightness = bounds.argsort(kind="stable")
        tightest = by_tightness[np.unique(groups[by_tightness], return_index=True)[1]]
        kept = tightest[np.argsort(-every.support[tightest], kind="stable")[:limit]]
        return every.take(kept[every.rows.arm_indices[kept].argsort(kind="stable")])


class Projection:
    """Keeps a posterior's estimate inside W_t, at the nearest point in the norm of H.

    At that point the constraints push on the gradient with their Lagrange multipliers, so the push is added
    to the posterior like any residual, and taken out again before the estimate next changes.
    """

    def __init__(self, posterior: Posterior, design: Design, bounds: Floats) -> None:
        self._posterior, self._design, self._bounds = posterior, design, bounds
        self._base_log_odds = posterior.expansion_point.log_odds(design)
        self._push = np.zeros(len(bounds))
        self.active = 0
        self.count = 0
        """How many estimates were projected."""
        self._safe_decrement = math.inf
        if len(bounds):
            # |x . step| <= ||x||_{H^-1} ||step||_H, and H only grows, so a short step cannot leave W_t.
            room = (bounds - np.abs(self._base_log_odds)) / np.sqrt(posterior.whiten(design).variance())
            self._safe_decrement = float(room.min()) ** 2 if room.min() > 0 else -math.inf

    def release(self) -> None:
        """Return the posterior to the unconstrained estimate."""
        if self.active:
            self._posterior.update(self._design, np.zeros(len(self._push)), -self._push)
            self.active = 0

    def apply(self) -> None:
        """Project, if the estimate is outside W_t."""
        if self._posterior.decrement <= self._safe_decrement:
            return
        whitened = self._posterior.whiten(self._design)
        log_odds = self._base_log_odds + whitened.shift
        if (np.abs(log_odds) <= self._bounds).all():
            return
        self._push = _multipliers(whitened.covariance(self._design.arm_indices), log_odds, self._bounds)
        self._posterior.update(self._design, np.zeros(len(self._push)), self._push)
        self.active = int(np.count_nonzero(self._push))
        self.count += 1


def _multipliers(covariance: Floats, log_odds: Floats, bounds: Floats) -> Floats:
    """The p that minimises p' K p subject to |log_odds + K p| <= bounds.

    Its dual is a non-negative least-squares problem, over a working set that grows until nothing is violated.
    """
    # This import is slow, and most models never need it.
    from scipy.optimize import nnls

    push, signs = np.zeros(len(bounds)), np.zeros(len(bounds))
    while True:
        moved = log_odds + covariance @ push
        violated = (np.abs(moved) > bounds + 1e-9) & (signs == 0)
        if not violated.any():
            return push
        signs[violated] = np.sign(moved[violated])
        held = signs.nonzero()[0]
        gram = covariance[np.ix_(held, held)] * np.outer(signs[held], signs[held])
        root = np.linalg.cholesky(gram + np.diag(1e-9 * gram.diagonal()))
        excess = signs[held] * log_odds[held] - bounds[held]
        try:
            push[held] = (
                -signs[held]
                * nnls(root.T, solve_triangular(root, excess, lower=True), maxiter=50 * len(held))[0]
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError("the projection did not converge") from error
