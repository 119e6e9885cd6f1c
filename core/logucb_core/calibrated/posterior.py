"""One Newton step from an anchor, kept up to date as rows arrive.

The Hessian is an arrow: arms touch the shared block and never each other. Each arm's effects are eliminated,
then its level, which leaves the shared block's Schur complement. New rows redo this for their own arms alone.
Every matrix here carries the gradient as one more column, so the same elimination solves for the step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from logucb_core.arrays import Floats, Indices, padded
from logucb_core.calibrated.arm_table import RETIRED
from logucb_core.calibrated.design import Design, Weights, run_sums, runs


class Precision(NamedTuple):
    """The prior's inverse variances. All arms have the same."""

    shared: Floats
    level: float
    effects: Floats


class Whitened(NamedTuple):
    """Rows x in coordinates where H is the identity, so that x' H^-1 y is a plain inner product."""

    shared: Floats
    level: Floats
    effects: Floats
    """`level` and `effects` are in each row's own arm's coordinates."""
    shift: Floats
    """x . step."""

    def own_variance(self) -> Floats:
        """The part of the variance that no other arm shares."""
        variance = self.level * self.level
        if self.effects.size:
            variance += np.vecdot(self.effects, self.effects)
        return variance

    def variance(self) -> Floats:
        variance: Floats = np.vecdot(self.shared, self.shared) + self.own_variance()
        return variance

    def covariance(self, slots: Indices) -> Floats:
        own = np.outer(self.level, self.level) + self.effects @ self.effects.T
        covariance: Floats = self.shared @ self.shared.T + own * (slots[:, None] == slots)
        return covariance


class Posterior:
    """Build it with `accumulate` and `add_quadratic`, and `solve` once; after that, `update` it."""

    def __init__(self, anchor: Weights, precision: Precision, gradient: Weights) -> None:
        self.anchor = anchor
        self._precision = precision
        d, k = self._d, self._k = len(anchor.shared), anchor.effects.shape[1]
        slots, seats = len(anchor.levels), len(anchor.effects)
        self._schur = np.diag(np.append(precision.shared, 0))
        self._schur[:d, d] = gradient.shared
        # Sums of curvature * x (levels), and of curvature * personal (x) (personal, x) (effects).
        self._level_sums = np.zeros((slots, d + 1))
        self._level_sums[:, d] = gradient.levels
        self._effect_sums = np.zeros((seats, k, k + d + 1))
        self._effect_sums[:, :, -1] = gradient.effects
        # After elimination: 1 / sqrt(pivot), the coupling times that, and (L^-T, block^-1 coupling).
        self._level_scale = np.zeros(slots)
        self._level_factor = np.zeros((slots, d + 1))
        self._effect_factor = np.zeros((seats, k, k + d + 1))
        self._inverse_root = np.zeros((d, d))
        self._shared_step = np.zeros(d)
        self.decrement = 0.0
        """||step||^2 in the norm of H."""

    def accumulate(self, design: Design, curvature: Floats, residual: Floats) -> None:
        """Add rows, sorted by arm, to the Hessian (curvature * x x') and the gradient (residual * x)."""
        if len(curvature):
            self._accumulate(design, curvature, residual, *runs(design.slots))

    def add_quadratic(self, shared: Floats, effects: Floats) -> None:
        """Add to the Hessian: its shared block, and the first seats' rows."""
        self._schur[: self._d, : self._d] += shared
        self._effect_sums[: len(effects), :, :-1] += effects

    def solve(self, seats: Indices) -> None:
        """Eliminate every arm. `seats` gives each slot's seat."""
        slots = np.arange(len(self._level_scale))
        self._eliminate(slots, seats[slots])
        self._effect_factor[0, :, : self._k] = np.diag(self._precision.effects**-0.5)
        self._factor()

    def update(self, design: Design, curvature: Floats, residual: Floats) -> None:
        """Add rows, sorted by arm, and solve again, at a cost that does not depend on the other arms."""
        slots, bounds = runs(design.slots)
        seats = design.seats.take(bounds[:-1]) if self._k else slots
        self._schur += _gram(self._level_factor.take(slots, 0))
        if self._k:
            self._schur += self._effects_message(seats[seats > 0])
        self._accumulate(design, curvature, residual, slots, bounds)
        self._eliminate(slots, seats)
        self._factor()

    def reserve(self, slots: int, seats: int) -> None:
        """Make room for new arms, which start at the prior."""
        if slots > (old := len(self._level_scale)):
            size = slots + slots // 4
            self._level_sums, self._level_factor = (
                padded(self._level_sums, size),
                padded(self._level_factor, size),
            )
            self._level_scale = np.append(self._level_scale, np.full(size - old, self._precision.level**-0.5))
            self.anchor = self.anchor.padded(size, 0)
        if seats > len(self._effect_sums):
            size = seats + seats // 4
            self._effect_sums, self._effect_factor = (
                padded(self._effect_sums, size),
                padded(self._effect_factor, size),
            )
            self.anchor = self.anchor.padded(0, size)

    @property
    def intercept_variance(self) -> float:
        return float(self._inverse_root[:, 0].dot(self._inverse_root[:, 0]))

    def whiten(self, design: Design, seats_free: bool = False) -> Whitened:
        """With `seats_free`, an arm that has no seat is as uncertain as it will be once it has one."""
        d, k = self._d, self._k
        rest, effects = design.shared, design.personal
        if k:
            solved = self._through_effects(design, seats_free)
            effects, rest = solved[:, :k], rest - solved[:, k:-1]
        level = self._level_scale.take(design.slots)
        if k:
            level *= rest[:, 0]
        coupled = self._level_factor.take(design.slots, 0)
        coupled *= level[:, None]
        rest = rest - coupled[:, :d]
        shift = rest.dot(self._shared_step)
        shift += coupled[:, d]
        if k:
            shift += solved[:, -1]
        return Whitened(rest.dot(self._inverse_root.T), level, effects, shift)

    def step(self, owners: Indices) -> Weights:
        """H^-1 gradient. `owners` gives each seat's slot."""
        back = np.append(-self._shared_step, 1)
        levels = self._level_factor.dot(back) * self._level_scale
        coupling = self._effect_factor[: len(owners), :, self._k :]
        return Weights(self._shared_step, levels, coupling @ back - coupling[:, :, 0] * levels[owners, None])

    def variances(self, owners: Indices) -> Weights:
        """The diagonal of H^-1."""
        d, k = self._d, self._k
        through_level = (self._level_factor[:, :d] * self._level_scale[:, None]) @ self._inverse_root.T
        levels = self._level_scale**2 + np.vecdot(through_level, through_level)
        factor = self._effect_factor[: len(owners)]
        on_level = factor[:, :, k]
        through_effects = (
            factor[:, :, k:-1] @ self._inverse_root.T - on_level[:, :, None] * through_level[owners, None]
        )
        effects = np.vecdot(factor[:, :, :k], factor[:, :, :k]) + np.vecdot(through_effects, through_effects)
        effects += (on_level * self._level_scale[owners, None]) ** 2
        return Weights((self._inverse_root**2).sum(axis=0), levels, effects)

    def _accumulate(
        self, design: Design, curvature: Floats, residual: Floats, slots: Indices, bounds: list[int]
    ) -> None:
        d, k = self._d, self._k
        weighted = np.empty((len(curvature), k + d + 1))
        np.multiply(design.shared, curvature[:, None], out=weighted[:, k:-1])
        weighted[:, -1] = residual
        self._schur[:d] += design.shared.T @ weighted[:, k:]
        self._level_sums[slots] += run_sums(weighted[:, k:], bounds)
        if k:
            np.multiply(design.personal, curvature[:, None], out=weighted[:, :k])
            seats = design.seats.take(bounds[:-1])
            for run in seats.nonzero()[0].tolist():
                rows = slice(bounds[run], bounds[run + 1])
                self._effect_sums[seats[run]] += design.personal[rows].T.dot(weighted[rows])

    def _eliminate(self, slots: Indices, seats: Indices) -> None:
        k = self._k
        sums = self._level_sums.take(slots, 0)
        if k and len(seated := seats.nonzero()[0]):
            prior = np.diag(self._precision.effects)
            for row, seat in zip(seated.tolist(), seats[seated].tolist(), strict=True):
                block, factor = self._effect_sums[seat], self._effect_factor[seat]
                root = _inverse_root(block[:, :k] + prior)
                factor[:, :k] = root.T
                factor[:, k:] = root.T.dot(root.dot(block[:, k:]))
                sums[row] -= block[:, k].dot(factor[:, k:])
            self._schur -= self._effects_message(seats[seated])
        scale = (sums[:, 0] + self._precision.level) ** -0.5
        if slots[0] <= RETIRED:
            scale[slots == RETIRED] = 0
        sums *= scale[:, None]
        self._level_scale[slots] = scale
        self._level_factor[slots] = sums
        self._schur -= _gram(sums)

    def _effects_message(self, seats: Indices) -> Floats:
        """What eliminating these seats takes from the shared block."""
        shape = -1, self._d + 1
        coupling, solved = self._effect_sums[seats, :, self._k :], self._effect_factor[seats, :, self._k :]
        message: Floats = coupling.reshape(shape).T.dot(solved.reshape(shape))
        return message

    def _through_effects(self, design: Design, seats_free: bool) -> Floats:
        order = design.seats.argsort()
        personal = design.personal.take(order, 0)
        seats, bounds = runs(design.seats.take(order))
        solved = np.zeros((len(order), self._effect_factor.shape[2]))
        for seat, start, stop in zip(seats.tolist(), bounds, bounds[1:], strict=False):
            if seat or seats_free:
                personal[start:stop].dot(self._effect_factor[seat], out=solved[start:stop])
        return solved.take(order.argsort(), 0)

    def _factor(self) -> None:
        d = self._d
        root = _inverse_root(self._schur[:d, :d])
        half = root.dot(self._schur[:d, d])
        decrement = float(half.dot(half) - self._schur[d, d])
        if not decrement < np.inf:
            raise np.linalg.LinAlgError("the Newton step is not finite")
        self._inverse_root, self._shared_step, self.decrement = root, half.dot(root), decrement


def _gram(rows: Floats) -> Floats:
    gram: Floats = rows.T.dot(rows)
    return gram


def _inverse_root(matrix: Floats) -> Floats:
    """L^-1, where L L' is the matrix. At these sizes, LAPACK's wrappers cost more than it does."""
    root, failed = lapack.dpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the Hessian is not positive definite")
    inverse: Floats = lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
    return inverse
