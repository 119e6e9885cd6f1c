"""The blocks of the Hessian that hold arms' context effects, and their elimination.

An arm's rows of the Hessian are (A, B): its own block, and its coupling to the shared columns with the
gradient as one more column. Eliminating it leaves (A^-1, A^-1 B). New rows then correct that as a Kalman
filter would, at a cost that grows with the square of the block's size and not with its cube.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from logucb_core.arrays import Floats, Indices, padded, vecdot
from logucb_core.calibrated.encoding.design import Design, runs

# Up to this many cells, copying a matrix for each row is quicker than a product for each block.
_FEW_CELLS = 60_000


class Effects:
    """Build it with `accumulate` and `add_quadratic`, and `eliminate` once; after that, it absorbs rows."""

    def __init__(self, precision: Floats, gradient: Floats, shared_columns: int) -> None:
        blocks, k = gradient.shape
        self._k, self._precision = k, precision
        self.solved = np.zeros((blocks, k, k + shared_columns + 1))
        """For each block (A, B), and after `eliminate`, (A^-1, A^-1 B). Block 0 stays at the prior."""
        self.solved[:, :, -1] = gradient

    def accumulate(self, design: Design, curvature: Floats, weighted: Floats) -> None:
        """Add rows, sorted by arm. `weighted` has their shared columns times curvature, and the residual."""
        weighted = np.concatenate([design.per_arm * curvature[:, None], weighted], axis=1)
        for block, rows in _runs_by_block(design.block_indices):
            _add_product(self.solved[block], design.per_arm[rows], weighted[rows])

    def add_quadratic(self, rows: Floats) -> None:
        self.solved[: len(rows), :, :-1] += rows

    def eliminate(self) -> tuple[Floats, Floats]:
        """Returns B' A^-1 B summed over the blocks, and each one's first row of it, which is its level's."""
        k, prior = self._k, np.diag(self._precision)
        coupling = self.solved[1:, :, k:].copy()
        for block in self.solved[1:]:
            root = inverse_root(block[:, :k] + prior)
            block[:, k:] = root.T.dot(root.dot(block[:, k:]))
            block[:, :k] = root.T.dot(root)
        self._start_at_prior(slice(1))
        solved, shape = self.solved[1:, :, k:], (-1, coupling.shape[2])
        return coupling.reshape(shape).T.dot(solved.reshape(shape)), (coupling[:, None, :, 0] @ solved)[:, 0]

    def reserve(self, block_count: int) -> None:
        old, self.solved = len(self.solved), padded(self.solved, block_count)
        self._start_at_prior(slice(old, None))

    def through(self, design: Design, blocks_free: bool = False) -> Floats:
        """Each row's per-arm columns times its block's matrix. Rows sorted by block are quickest."""
        per_arm, matrices = design.per_arm, self.solved
        if len(per_arm) * matrices.size <= _FEW_CELLS * len(matrices):
            solved: Floats = np.matmul(per_arm[:, None], matrices.take(design.block_indices, 0))[:, 0]
            if not blocks_free and np.count_nonzero(design.block_indices) < len(per_arm):
                solved[design.block_indices == 0] = 0
            return solved
        solved = np.empty((len(per_arm), matrices.shape[2]))
        block_indices, bounds = runs(design.block_indices)
        for block, start, stop in zip(block_indices.tolist(), bounds, bounds[1:], strict=False):
            if block or blocks_free:
                per_arm[start:stop].dot(matrices[block], solved[start:stop])
            else:
                solved[start:stop] = 0
        return solved

    def absorb(self, design: Design, curvature: Floats, residual: Floats) -> tuple[Floats, Floats, float]:
        """Take in rows, sorted by arm, and return what is left of them for the levels and the shared block.

        That is their columns, those weighted as for `accumulate`, and how much the Newton decrement grew.
        """
        k, solved = self._k, self.through(design)
        spread, before = solved[:, :k], solved[:, -1]
        rest, curved = design.shared - solved[:, k:-1], design.per_arm * curvature[:, None]
        innovation = solved * -curvature[:, None]
        np.multiply(rest, curvature[:, None], out=innovation[:, k:-1])
        innovation[:, -1] += residual
        for block, rows in _runs_by_block(design.block_indices):
            # (I + C P A^-1 P')^-1 innovation, for curvatures C and per-arm columns P,
            # by whichever of two systems is the smaller.
            if rows.stop - rows.start <= k:
                innovation[rows] = _discounted(curved[rows].dot(spread[rows].T), innovation[rows])
                _add_product(self.solved[block], spread[rows], innovation[rows])
            else:
                change = _discounted(spread[rows].T.dot(curved[rows]), spread[rows].T.dot(innovation[rows]))
                innovation[rows] -= curved[rows].dot(change)
                self.solved[block] += change
        after = vecdot(design.per_arm, self.solved[design.block_indices, :, -1])
        return rest, innovation[:, k:], float(residual.dot(after) + before.dot(innovation[:, -1]))

    def absorb_one(
        self, block: int, per_arm: Floats, shared: Floats, curvature: float, residual: float
    ) -> tuple[Floats, float, float, float]:
        """`absorb` for one row. Returns what is left of its columns, and then as `past_block` does."""
        k, matrix = self._k, self.solved[block]
        solved = per_arm.dot(matrix)
        spread, rest = solved[:k], shared - solved[k:-1]
        curvature, residual, gained = past_block(
            curvature, residual, abs(float(spread.dot(per_arm))), solved.item(-1)
        )
        innovation = solved * -curvature
        np.multiply(rest, curvature, out=innovation[k:-1])
        innovation[-1] = residual
        blas.dger(1.0, innovation, spread, a=matrix.T, overwrite_a=1)
        return rest, curvature, residual, gained

    def _start_at_prior(self, blocks: slice) -> None:
        self.solved[blocks] = 0
        self.solved[blocks, :, : self._k] = np.diag(1 / self._precision)


def past_block(
    curvature: float, residual: float, variance: float, shift: float
) -> tuple[float, float, float]:
    """A row's curvature and residual once a block is eliminated, and what that adds to the Newton decrement.

    The block gave the row's log-odds this `variance`, and its step moved them by `shift`.
    """
    surprise, widened = residual - curvature * shift, 1 + curvature * variance
    gained = (residual + surprise) * shift + surprise * surprise * variance / widened
    return curvature / widened, surprise / widened, gained


def inverse_root(matrix: Floats) -> Floats:
    """L^-1, where L L' is the matrix. At these sizes, LAPACK's wrappers cost more than it does."""
    root, failed = lapack.dpotrf(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the Hessian is not positive definite")
    inverse: Floats = lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
    return inverse


def _runs_by_block(block_indices: Indices) -> Iterator[tuple[int, slice]]:
    """Each run of rows whose arm has a block."""
    values, bounds = runs(block_indices)
    for block, start, stop in zip(values.tolist(), bounds, bounds[1:], strict=False):
        if block:
            yield block, slice(start, stop)


def _discounted(matrix: Floats, values: Floats) -> Floats:
    """(I + matrix)^-1 values."""
    if len(matrix) == 1:
        return values / (1 + matrix.item())
    matrix.flat[:: len(matrix) + 1] += 1
    factors, pivots, failed = lapack.dgetrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("an arm's block is singular")
    solution: Floats = lapack.dgetri(factors, pivots, overwrite_lu=1)[0].dot(values)
    return solution


def _add_product(total: Floats, left: Floats, right: Floats) -> None:
    """total += left' right, in place, which `total` must be in C order for."""
    blas.dgemm(1.0, right.T, left.T, 1.0, total.T, 0, 1, 1)
