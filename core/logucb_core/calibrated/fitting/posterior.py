"""One Newton step from an expansion point, kept up to date as rows arrive.

The Hessian is an arrow: arms touch the shared block and never each other. Each arm's effects are eliminated,
then its level, which leaves the shared block's Schur complement. New rows redo this for their own arms alone.
Every matrix here carries the gradient as one more column, so the same elimination solves for the step.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from logucb_core.arrays import Floats, Indices, padded, vecdot
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.arm_table import RETIRED
from logucb_core.calibrated.encoding.design import Design, Weights, run_sums, runs
from logucb_core.calibrated.fitting.effects import Effects, inverse_root, past_block


class Precision(NamedTuple):
    """The prior's inverse variances. All arms have the same."""

    shared: Floats
    level: float
    effects: Floats


class Whitened(NamedTuple):
    """Rows x in coordinates where H is the identity, so that x' H^-1 y is a sum of inner products."""

    shared: Floats
    level: Floats
    """In each row's own arm's coordinates."""
    per_arm: Floats
    spread: Floats
    """`per_arm` times the covariance of its arm's effects, which stands in for whitening both."""
    shift: Floats
    """x . step."""

    def variance_parts(self) -> Floats:
        """Three rows that add up to the variance: the shared block's, the level's and the effects'."""
        parts = np.zeros((3, len(self.level)))
        vecdot(self.shared, self.shared, out=parts[0])
        np.square(self.level, out=parts[1])
        if self.spread.size:
            np.abs(vecdot(self.spread, self.per_arm), out=parts[2])
        return parts

    def variance(self) -> Floats:
        variance: Floats = np.add.reduce(self.variance_parts())
        return variance

    def covariance(self, arm_indices: Indices) -> Floats:
        own = np.outer(self.level, self.level) + self.spread @ self.per_arm.T
        covariance: Floats = self.shared @ self.shared.T + own * (arm_indices[:, None] == arm_indices)
        return covariance

    def covariance_parts(self, arms: int) -> Floats:
        """For rows that come in equal runs, one for each arm: each part of each run's covariance matrix."""
        shared, level, per_arm, spread = (
            part.reshape(arms, len(part) // arms, part.size // len(part)) for part in self[:4]
        )
        return np.stack(
            [
                shared @ shared.swapaxes(-1, -2),
                level * level.swapaxes(-1, -2),
                spread @ per_arm.swapaxes(-1, -2),
            ]
        )


class Posterior:
    """Build it with `accumulate` and `add_quadratic`, and `solve` once; after that, `update` it."""

    def __init__(self, expansion_point: Weights, precision: Precision, gradient: Weights) -> None:
        self.expansion_point = expansion_point
        self._precision = precision
        d, _ = self._d, self._k = len(expansion_point.shared), expansion_point.effects.shape[1]
        arm_count = len(expansion_point.levels)
        self._schur = np.diag(np.append(precision.shared, 0))
        self._schur[:d, d] = gradient.shared
        self._effects = Effects(precision.effects, gradient.effects, d)
        # Each level's row of the Hessian; after elimination, 1 / sqrt(pivot) and the row times that.
        self._level_sums = np.zeros((arm_count, d + 1))
        self._level_sums[:, d] = gradient.levels
        self._level_scale = np.zeros(arm_count)
        self._level_factor = np.zeros((arm_count, d + 1))
        self._inverse_root = np.zeros((d, d))
        self._shared_step = np.zeros(d)
        self.decrement = 0.0
        """||step||^2 in the norm of H."""

    def accumulate(self, design: Design, curvature: Floats, residual: Floats) -> None:
        """Add rows, sorted by arm, to the Hessian (curvature * x x') and the gradient (residual * x)."""
        d, k = self._d, self._k
        step = max(tuning.ACCUMULATE_MIN_ROWS, tuning.ACCUMULATE_CELLS // (k + d))
        for start in range(0, len(curvature), step):
            rows = slice(start, start + step)
            part = design.take(rows)
            weighted = _weighted(part.shared, curvature[rows], residual[rows])
            arm_indices, bounds = runs(part.arm_indices)
            self._schur[:d] += part.shared.T @ weighted
            self._level_sums[arm_indices] += run_sums(weighted, bounds)
            if k:
                self._effects.accumulate(part, curvature[rows], weighted)

    def add_quadratic(self, shared: Floats, effects: Floats) -> None:
        """Add to the Hessian: its shared block, and the rows of the first arms' blocks."""
        self._schur[: self._d, : self._d] += shared
        self._effects.add_quadratic(effects)

    def solve(self, owners: Indices) -> None:
        """Eliminate every arm. `owners` gives each block's arm index."""
        if self._k:
            from_shared, from_levels = self._effects.eliminate()
            self._schur -= from_shared
            self._level_sums[owners[1:]] -= from_levels
        self._eliminate_levels(np.arange(len(self._level_scale)))
        self._factor()

    def update(self, design: Design, curvature: Floats, residual: Floats) -> None:
        """Add rows, sorted by arm, and solve again, at a cost that does not depend on the other arms."""
        if len(curvature) == 1:
            self._update_one(design, curvature.item(), residual.item())
            return
        d, rest = self._d, design.shared
        if self._k:
            rest, weighted, decrement = self._effects.absorb(design, curvature, residual)
            self._schur[d, d] -= decrement
        else:
            weighted = _weighted(rest, curvature, residual)
        arm_indices, bounds = runs(design.arm_indices)
        self._schur += _gram(self._level_factor.take(arm_indices, 0))
        self._schur[:d] += rest.T @ weighted
        self._level_sums[arm_indices] += run_sums(weighted * rest[:, :1] if self._k else weighted, bounds)
        self._eliminate_levels(arm_indices)
        self._factor()

    def reserve(self, arm_count: int, block_count: int) -> None:
        """Make room for new arms, which start at the prior."""
        if arm_count > (old := len(self._level_scale)):
            size = arm_count + arm_count // 4
            self._level_sums = padded(self._level_sums, size)
            self._level_factor = padded(self._level_factor, size)
            self._level_scale = np.append(self._level_scale, np.full(size - old, self._precision.level**-0.5))
            self.expansion_point = self.expansion_point.padded(size, 0)
        if block_count > len(self.expansion_point.effects):
            size = block_count + block_count // 4
            self._effects.reserve(size)
            self.expansion_point = self.expansion_point.padded(0, size)

    @property
    def intercept_variance(self) -> float:
        return float(self._inverse_root[:, 0].dot(self._inverse_root[:, 0]))

    def shared_means(self, columns: Indices) -> Floats:
        """Some shared weights, after the step."""
        means: Floats = self.expansion_point.shared[columns] + self._shared_step[columns]
        return means

    def shared_covariance_root(self, columns: Indices) -> Floats:
        """R, where R' R is the covariance of those weights."""
        return self._inverse_root[:, columns]

    def level_information(self, arm_indices: Indices) -> Floats:
        """What the data says of these arms' levels: about the clicks expected of their impressions."""
        information: Floats = self._level_sums[arm_indices, 0]
        return information

    def whiten(self, design: Design, blocks_free: bool = False) -> Whitened:
        """With `blocks_free`, an arm that has no block is as uncertain as it will be once it has one."""
        d, k = self._d, self._k
        rest, spread = design.shared, design.per_arm
        level = self._level_scale.take(design.arm_indices)
        if k:
            solved = self._effects.through(design, blocks_free)
            spread, rest = solved[:, :k], rest - solved[:, k:-1]
            level *= rest[:, 0]
        coupled = self._level_factor.take(design.arm_indices, 0)
        coupled *= level[:, None]
        rest = np.subtract(rest, coupled[:, :d], out=rest if k else None)
        shift = rest.dot(self._shared_step)
        shift += coupled[:, d]
        if k:
            shift += solved[:, -1]
        return Whitened(rest.dot(self._inverse_root.T), level, design.per_arm, spread, shift)

    def step(self, owners: Indices) -> Weights:
        """H^-1 gradient. `owners` gives each block's arm index."""
        back = np.append(-self._shared_step, 1)
        levels = self._level_factor.dot(back) * self._level_scale
        coupling = self._effects.solved[: len(owners), :, self._k :]
        return Weights(self._shared_step, levels, coupling @ back - coupling[:, :, 0] * levels[owners, None])

    def variances(self, owners: Indices) -> Weights:
        """The diagonal of H^-1."""
        d, k = self._d, self._k
        through_level = (self._level_factor[:, :d] * self._level_scale[:, None]) @ self._inverse_root.T
        levels = self._level_scale**2 + vecdot(through_level, through_level)
        factor = self._effects.solved[: len(owners)]
        on_level = factor[:, :, k]
        through_effects = (
            factor[:, :, k:-1] @ self._inverse_root.T - on_level[:, :, None] * through_level[owners, None]
        )
        effects = factor.diagonal(0, 1, 2) + vecdot(through_effects, through_effects)
        effects += (on_level * self._level_scale[owners, None]) ** 2
        return Weights((self._inverse_root**2).sum(axis=0), levels, effects)

    def _eliminate_levels(self, arm_indices: Indices) -> None:
        sums = self._level_sums.take(arm_indices, 0)
        scale = (sums[:, 0] + self._precision.level) ** -0.5
        if arm_indices[0] <= RETIRED:
            scale[arm_indices == RETIRED] = 0
        sums *= scale[:, None]
        self._level_scale[arm_indices] = scale
        self._level_factor[arm_indices] = sums
        self._schur -= _gram(sums)

    def _update_one(self, design: Design, curvature: float, residual: float) -> None:
        """`update` for one row, which changes each block by a matrix of rank one: nothing is factored again.

        Each block takes its share of the row, and passes the rest on with less curvature and residual.
        """
        d, arm_index, block_index = self._d, design.arm_indices.item(), design.block_indices.item()
        rest, decrement = design.shared[0], 0.0
        if self._k and block_index:
            rest, curvature, residual, decrement = self._effects.absorb_one(
                block_index, design.per_arm[0], rest, curvature, residual
            )
        sums, factor, on_level = self._level_sums[arm_index], self._level_factor[arm_index], rest.item(0)
        level = self._level_scale.item(arm_index) * on_level
        passed = rest - level * factor[:d]
        sums[:d] += (curvature * on_level) * rest
        sums[d] += residual * on_level
        curvature, residual, gained = past_block(curvature, residual, level * level, level * factor.item(d))
        if arm_index != RETIRED:
            scale = self._level_scale[arm_index] = (sums.item(0) + self._precision.level) ** -0.5
            np.multiply(sums, scale, out=factor)
        weighted = np.empty(d + 1)
        np.multiply(passed, curvature, out=weighted[:d])
        weighted[d] = residual
        blas.dger(1.0, weighted, passed, a=self._schur[:d].T, overwrite_a=1)
        self._schur[d, d] -= decrement + gained
        # Potter's update of a square root: (I - g u u')^2 = (I + c u u')^-1.
        u = self._inverse_root.dot(passed)
        widened = 1 + curvature * float(u.dot(u))
        shrink = curvature / (widened + math.sqrt(widened))
        self._step_by(blas.dger(-shrink, u, u.dot(self._inverse_root), a=self._inverse_root, overwrite_a=1))

    def _factor(self) -> None:
        self._step_by(inverse_root(self._schur[: self._d, : self._d]))

    def _step_by(self, root: Floats) -> None:
        d = self._d
        half = root.dot(self._schur[:d, d])
        decrement = float(half.dot(half) - self._schur[d, d])
        if not decrement < np.inf:
            raise np.linalg.LinAlgError("the Newton step is not finite")
        self._inverse_root, self._shared_step, self.decrement = root, half.dot(root), decrement


def _weighted(shared: Floats, curvature: Floats, residual: Floats) -> Floats:
    """Each row times its curvature, and then its residual."""
    weighted = np.empty((len(shared), shared.shape[1] + 1))
    np.multiply(shared, curvature[:, None], out=weighted[:, :-1])
    weighted[:, -1] = residual
    return weighted


def _gram(rows: Floats) -> Floats:
    gram: Floats = rows.T.dot(rows)
    return gram
