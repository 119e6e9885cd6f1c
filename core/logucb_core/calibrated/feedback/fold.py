"""A summary of old rows, whose size does not depend on how many there were.

Each arm's folded impressions become one row at their centre, and their scatter about it goes in the exponent:

    loss(step) = sum over arms of shown * softplus(log_odds + centre . step + q(step)) - clicks . step
    q(step) = tilt . step + step' scatter step / 2

The gradient is exact where the rows were folded. Unlike a plain quadratic, this stays right when the overall
click rate or an arm's level later moves a long way, as it does when clicks arrive late. It does not when one
indicator's weight does, so a fold that has indicators is moved by `moments` instead of `Fold.moved`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices, padded, vecdot
from logucb_core.calibrated.encoding.arm_table import RETIRED
from logucb_core.calibrated.encoding.design import Design, Weights, run_sums, runs
from logucb_core.calibrated.encoding.layout import LayoutMap


class Fold(NamedTuple):
    """Everything is relative to the model's current weights, and `moved` follows them."""

    arm_indices: Indices
    """The arms that have folded impressions, in order. The next four have a row for each."""
    shown: Floats
    log_odds: Floats
    centre: Floats
    per_arm_centre: Floats
    scatter: Floats
    per_arm_scatter: Floats
    """For each block, the rows of the scatter matrix that belong to its effects."""
    tilt: Weights
    clicks: Weights
    """The sum of clicked x."""

    @staticmethod
    def empty(like: Weights) -> Fold:
        d, (blocks, k) = len(like.shared), like.effects.shape
        zero, none = like.times(0.0), np.zeros(0)
        centres = np.zeros((0, d)), np.zeros((0, k))
        return Fold(
            np.zeros(0, np.intp),
            none,
            none,
            *centres,
            np.zeros((d, d)),
            np.zeros((blocks, k, k + d)),
            zero,
            zero,
        )

    def padded(self, arm_count: int, block_count: int) -> Fold:
        return self._replace(
            per_arm_scatter=padded(self.per_arm_scatter, block_count),
            tilt=self.tilt.padded(arm_count, block_count),
            clicks=self.clicks.padded(arm_count, block_count),
        )

    def faded(self, factor: float) -> Fold:
        return self._replace(shown=self.shown * factor, clicks=self.clicks.times(factor))

    def revised(self, kept: Floats, exposures: Floats, owners: Indices) -> Fold:
        """Weigh each arm's impressions and clicks by `kept`, and its impressions by `exposures` as well.

        What their scatter says of the shared weights is pooled, so it keeps the weight of the most kept arm.
        """
        own, expected = kept[self.arm_indices], self.shown * logistic.mean(self.log_odds)
        fold = self._replace(shown=self.shown * own * exposures[self.arm_indices])
        if not expected @ own > 0 or own.min() == 1:
            return fold
        most, left, of_blocks = own.max(), expected @ own / expected.sum(), kept[owners][:, None]
        shared, levels, effects = self.clicks
        shared = most * shared + ((own - most) * levels[self.arm_indices]) @ self.centre
        return fold._replace(
            scatter=self.scatter * (most / left),
            per_arm_scatter=self.per_arm_scatter * np.minimum(of_blocks, most)[:, :, None] / left,
            tilt=Weights(
                self.tilt.shared * (most / left), self.tilt.levels, self.tilt.effects * of_blocks / left
            ),
            clicks=Weights(shared, levels * kept, effects * of_blocks),
        )

    def design(self, block_indices: Indices) -> Design:
        return Design(self.centre, self.arm_indices, self.per_arm_centre, block_indices[self.arm_indices])

    def shares(self) -> Floats:
        """Each arm's share of the clicks that are expected."""
        expected: Floats = self.shown * logistic.mean(self.log_odds)
        return expected / (expected.sum() or 1)

    def loss(self) -> float:
        return float(self.shown.dot(logistic.softplus(self.log_odds)))

    def moved(self, step: Weights, block_indices: Indices) -> Fold:
        """The same summary, seen from weights that are `step` further on."""
        if not len(self.arm_indices):
            return self
        k = step.effects.shape[1]
        own, coupling = self.per_arm_scatter[:, :, :k], self.per_arm_scatter[:, :, k:]
        bend = Weights(
            self.scatter @ step.shared + np.tensordot(step.effects, coupling, 2),
            np.zeros_like(step.levels),
            vecdot(own, step.effects[:, None]) + coupling @ step.shared,
        )
        rise = step.log_odds(self.design(block_indices)) + self.tilt.dot(step) + bend.dot(step) / 2
        return self._replace(log_odds=self.log_odds + rise, tilt=self.tilt.plus(bend))

    def gradient(self) -> Weights:
        """The log-likelihood's gradient, less the centres' part, which `Problem.linearised` adds."""
        return self.clicks.plus(self.tilt, -float(self.shown.dot(logistic.mean(self.log_odds))))

    def absorbing(
        self, design: Design, log_odds: Floats, shown: Floats, clicked: Floats, block_indices: Indices
    ) -> Fold:
        """Fold more rows in. This also merges centres that have come to share an arm index."""
        clicks = self.clicks.plus(_sum_of_rows(design, clicked, self.clicks))
        old_mass = float(self.shown.dot(logistic.mean(self.log_odds)))
        rows = self.design(block_indices).followed_by(design)
        count, z = np.append(self.shown, shown), np.append(self.log_odds, log_odds)
        order = rows.arm_indices.argsort(kind="stable")
        order = order[(count * logistic.slope(z))[order] > 1e-200]
        if not len(order):
            return Fold.empty(clicks)._replace(clicks=clicks)
        rows, count, z = rows.take(order), count[order], z[order]
        arm_indices, bounds = runs(rows.arm_indices)
        expected = count * logistic.mean(z)
        x = np.hstack([rows.per_arm, rows.shared])
        arm_mass, arm_misses = run_sums(expected, bounds), run_sums(count * logistic.mean(-z), bounds)
        centre = run_sums(x * expected[:, None], bounds) / arm_mass[:, None]
        mass, k = arm_mass.sum(), rows.per_arm.shape[1]
        x -= centre.repeat(np.diff(bounds), axis=0)
        x *= np.sqrt(count * logistic.slope(z) / mass)[:, None]
        per_arm_scatter = self.per_arm_scatter * (old_mass / mass)
        for run in block_indices[arm_indices].nonzero()[0].tolist() if k else ():
            own = x[bounds[run] : bounds[run + 1]]
            per_arm_scatter[block_indices[arm_indices[run]]] += own[:, :k].T @ own
        return Fold(
            arm_indices,
            arm_mass + arm_misses,
            np.log(arm_mass / arm_misses),
            centre[:, k:].copy(),
            centre[:, :k].copy(),
            self.scatter * (old_mass / mass) + x[:, k:].T @ x[:, k:],
            per_arm_scatter,
            self.tilt.times(old_mass / mass),
            clicks,
        )

    def rearranged(self, kept: Indices, new_indices: Indices, sources: Indices, moved_in: Indices) -> Fold:
        """Follow `ArmTable.rearranged`. `moved_in` lists the arms whose block is new, and so empty."""
        arm_indices = new_indices[self.arm_indices]
        per_arm_centre = np.where(np.isin(arm_indices, moved_in)[:, None], 0, self.per_arm_centre)
        return self._replace(
            arm_indices=arm_indices,
            per_arm_centre=per_arm_centre,
            per_arm_scatter=self.per_arm_scatter[sources],
            tilt=Weights(self.tilt.shared, self.tilt.levels[kept], self.tilt.effects[sources]),
            clicks=Weights(self.clicks.shared, self.clicks.levels[kept], self.clicks.effects[sources]),
        )

    def changed(self, change: LayoutMap, owners: Indices) -> Fold:
        """The same summary in another layout."""
        shared, per_arm, shift = change
        old_k = per_arm.shape[1]
        own, coupling = self.per_arm_scatter[:, :, :old_k], self.per_arm_scatter[:, :, old_k:]
        clicked_effects = self.clicks.effects @ per_arm.T + np.outer(self.clicks.levels[owners], shift)
        return self._replace(
            centre=self.centre @ shared.T,
            per_arm_centre=self.per_arm_centre @ per_arm.T + shift,
            scatter=shared @ self.scatter @ shared.T,
            per_arm_scatter=per_arm @ np.concatenate([own @ per_arm.T, coupling @ shared.T], axis=2),
            tilt=Weights(shared @ self.tilt.shared, self.tilt.levels, self.tilt.effects @ per_arm.T),
            clicks=Weights(shared @ self.clicks.shared, self.clicks.levels, clicked_effects),
        )


def _sum_of_rows(design: Design, weights: Floats, like: Weights) -> Weights:
    rows = weights.nonzero()[0]
    design, weights = design.take(rows), weights[rows]
    levels = np.bincount(design.arm_indices, weights, len(like.levels)).astype(np.float64)
    effects = np.zeros_like(like.effects)
    np.add.at(effects, design.block_indices, design.per_arm * weights[:, None])
    levels[RETIRED] = effects[0] = 0
    return Weights(weights @ design.shared, levels, effects)
