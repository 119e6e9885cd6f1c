"""The blocks of the Hessian that hold arms' context effects, and their elimination.

A seat's rows of the Hessian are (A, B): its own block, and its coupling to the shared columns with the
gradient as one more column. Eliminating it leaves (A^-1, A^-1 B). New rows then correct that as a Kalman
filter would, at a cost that grows with the square of the block's size and not with its cube.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from logucb_core.arrays import Floats, Indices, padded
from logucb_core.calibrated.design import Design, runs


class Effects:
    """Build it with `accumulate` and `add_quadratic`, and `eliminate` once; after that, it absorbs rows."""

    def __init__(self, precision: Floats, gradient: Floats, shared_columns: int) -> None:
        seats, k = gradient.shape
        self._k, self._precision = k, precision
        self.solved = np.zeros((seats, k, k + shared_columns + 1))
        """For each seat (A, B), and after `eliminate`, (A^-1, A^-1 B). Seat 0 stays at the prior."""
        self.solved[:, :, -1] = gradient

    def accumulate(self, design: Design, curvature: Floats, weighted: Floats) -> None:
        """Add rows, sorted by arm. `weighted` has their shared columns times curvature, and the residual."""
        weighted = np.concatenate([design.personal * curvature[:, None], weighted], axis=1)
        for seat, rows in _seated(design.seats):
            _add_product(self.solved[seat], design.personal[rows], weighted[rows])

    def add_quadratic(self, rows: Floats) -> None:
        self.solved[: len(rows), :, :-1] += rows

    def eliminate(self) -> tuple[Floats, Floats]:
        """Returns B' A^-1 B summed over the seats, and each seat's first row of it, which is its level's."""
        k, prior = self._k, np.diag(self._precision)
        coupling = self.solved[1:, :, k:].copy()
        for block in self.solved[1:]:
            root = inverse_root(block[:, :k] + prior)
            block[:, k:] = root.T.dot(root.dot(block[:, k:]))
            block[:, :k] = root.T.dot(root)
        self._start_at_prior(slice(1))
        solved, shape = self.solved[1:, :, k:], (-1, coupling.shape[2])
        return coupling.reshape(shape).T.dot(solved.reshape(shape)), (coupling[:, None, :, 0] @ solved)[:, 0]

    def reserve(self, seats: int) -> None:
        old, self.solved = len(self.solved), padded(self.solved, seats)
        self._start_at_prior(slice(old, None))

    def through(self, design: Design, seats_free: bool = False) -> Floats:
        """Each row's personal columns times its seat's matrix. Rows sorted by seat are quickest."""
        personal, matrices = design.personal, self.solved
        solved = np.empty((len(personal), matrices.shape[2]))
        seats, bounds = runs(design.seats)
        for seat, start, stop in zip(seats.tolist(), bounds, bounds[1:], strict=False):
            if seat or seats_free:
                personal[start:stop].dot(matrices[seat], solved[start:stop])
            else:
                solved[start:stop] = 0
        return solved

    def absorb(self, design: Design, curvature: Floats, residual: Floats) -> tuple[Floats, Floats, float]:
        """Take in rows, sorted by arm, and return what is left of them for the levels and the shared block.

        That is their columns, those weighted as for `accumulate`, and how much the Newton decrement grew.
        """
        k, solved = self._k, self.through(design)
        spread, before = solved[:, :k], solved[:, -1]
        rest, curved = design.shared - solved[:, k:-1], design.personal * curvature[:, None]
        news = solved * -curvature[:, None]
        np.multiply(rest, curvature[:, None], out=news[:, k:-1])
        news[:, -1] += residual
        for seat, rows in _seated(design.seats):
            # (I + C P A^-1 P')^-1 news, for curvatures C and personal columns P,
            # by whichever of two systems is the smaller.
            if rows.stop - rows.start <= k:
                news[rows] = _discounted(curved[rows].dot(spread[rows].T), news[rows])
                _add_product(self.solved[seat], spread[rows], news[rows])
            else:
                change = _discounted(spread[rows].T.dot(curved[rows]), spread[rows].T.dot(news[rows]))
                news[rows] -= curved[rows].dot(change)
                self.solved[seat] += change
        after = np.vecdot(design.personal, self.solved[design.seats, :, -1])
        return rest, news[:, k:], float(residual.dot(after) + before.dot(news[:, -1]))

    def absorb_one(
        self, seat: int, personal: Floats, shared: Floats, curvature: float, residual: float
    ) -> tuple[Floats, float, float, float]:
        """`absorb` for one row. Returns what is left of its columns, and then as `past_block` does."""
        k, matrix = self._k, self.solved[seat]
        solved = personal.dot(matrix)
        spread, rest = solved[:k], shared - solved[k:-1]
        curvature, residual, gained = past_block(
            curvature, residual, abs(float(spread.dot(personal))), solved.item(-1)
        )
        news = solved * -curvature
        np.multiply(rest, curvature, out=news[k:-1])
        news[-1] = residual
        blas.dger(1.0, news, spread, a=matrix.T, overwrite_a=1)
        return rest, curvature, residual, gained

    def _start_at_prior(self, seats: slice) -> None:
        self.solved[seats] = 0
        self.solved[seats, :, : self._k] = np.diag(1 / self._precision)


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


def _seated(seats: Indices) -> Iterator[tuple[int, slice]]:
    """Each run of rows whose arm has a seat."""
    values, bounds = runs(seats)
    for seat, start, stop in zip(values.tolist(), bounds, bounds[1:], strict=False):
        if seat:
            yield seat, slice(start, stop)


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
