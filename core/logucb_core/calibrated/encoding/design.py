"""The design matrix, and weights to multiply it by."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from logucb_core.arrays import Floats, Indices, padded, vecdot
from logucb_core.calibrated import tuning

# For fewer sums than this, making a sparse matrix takes longer than it saves.
_FEW_SUMS = 5000
# For more per-arm cells than this, it pays to read a block once for each run of its rows.
_MANY_CELLS = 30_000


class Design(NamedTuple):
    shared: Floats
    arm_indices: Indices
    """Each row's arm."""
    per_arm: Floats
    """The context columns that interact with the arm's id."""
    block_indices: Indices
    """The block that holds those effects for each row's arm; 0 when it has none."""

    def followed_by(self, other: Design) -> Design:
        return Design._make(np.concatenate(parts) for parts in zip(self, other, strict=True))

    def take(self, rows: Indices | slice) -> Design:
        return Design(self.shared[rows], self.arm_indices[rows], self.per_arm[rows], self.block_indices[rows])


class Weights(NamedTuple):
    """Anything with one number for each of the model's parameters: theta, a step, a gradient, a variance."""

    shared: Floats
    levels: Floats
    """An intercept for each arm index."""
    effects: Floats
    """Weights on the per-arm columns: one row for each block."""

    def log_odds(self, design: Design) -> Floats:
        z: Floats = design.shared.dot(self.shared)
        z += self.levels.take(design.arm_indices)
        if design.per_arm.size > _MANY_CELLS:
            blocks, bounds = runs(design.block_indices)
            if len(z) >= tuning.LONG_RUN * len(blocks):
                for block, (start, stop) in zip(blocks.tolist(), pairwise(bounds), strict=True):
                    z[start:stop] += design.per_arm[start:stop].dot(self.effects[block])
                return z
        if design.per_arm.size:
            z += vecdot(design.per_arm, self.effects.take(design.block_indices, 0))
        return z

    def plus(self, other: Weights, times: float = 1.0) -> Weights:
        return Weights(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))

    def times(self, factor: float) -> Weights:
        return Weights(*(part * factor for part in self))

    def dot(self, other: Weights) -> float:
        return sum(float(np.vdot(mine, theirs)) for mine, theirs in zip(self, other, strict=True))

    def padded(self, arm_count: int, block_count: int) -> Weights:
        return Weights(self.shared, padded(self.levels, arm_count), padded(self.effects, block_count))


def runs(values: Indices) -> tuple[Indices, list[int]]:
    """Split non-empty `values` into runs of equal ones: each run's value, and the runs' boundaries."""
    if len(values) == 1:
        return values, [0, 1]
    starts = [0, *((values[1:] != values[:-1]).nonzero()[0] + 1).tolist()]
    return values[starts], [*starts, len(values)]


def run_sums(values: Floats, bounds: list[int]) -> Floats:
    """The sum of each run's rows."""
    if len(bounds) == len(values) + 1:
        return values
    short = len(values) < tuning.LONG_RUN * len(bounds)
    if short and len(bounds) * values[0].size < _FEW_SUMS:
        return np.add.reduceat(values, bounds[:-1], axis=0)
    # A product with ones is several times faster than reduceat.
    ones = np.ones(len(values))
    if short:
        members = csr_array((ones, np.arange(len(values)), bounds), shape=(len(bounds) - 1, len(values)))
        sums: Floats = members @ values
        return sums
    return np.array([ones[a:b].dot(values[a:b]) for a, b in pairwise(bounds)])
