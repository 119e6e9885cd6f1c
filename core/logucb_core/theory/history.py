"""The rounds before t, and the paper's functions of them: g_t, H_t and V_t."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from logucb_core.arrays import Floats
from logucb_core.errors import InputError
from logucb_core.logistic import mean, slope
from logucb_core.theory.constants import Problem
from logucb_core.theory.inputs import arm_points
from logucb_core.theory.norms import inverse_root, lengths


@dataclass(frozen=True, eq=False)
class History:
    """What is known at round t. The constructor trusts its arguments; `History.of` checks them.

    Each method takes one theta, or a stack of them along leading axes.

    >>> problem = Problem.of(dimension=2, norm_bound=3.0, regularization=1.0)
    >>> History.of(problem, [[1, 0], [0, 1]], clicks=[3, 0], impressions=[90, 9]).t
    100.0
    """

    problem: Problem
    vectors: Floats
    """The arms shown, one a row."""
    impressions: Floats
    """How often each row was shown."""
    clicked: Floats
    """The sum of r x. It equals g_t at the maximum-likelihood estimate, so C_t needs no solver."""
    gram: Floats
    """The sum of x x'."""
    t: float
    reach: float
    """The largest ||x|| shown."""

    @staticmethod
    def of(
        problem: Problem, vectors: ArrayLike, clicks: ArrayLike, impressions: ArrayLike | None = None
    ) -> History:
        """Build from arms and the clicks on each. A row was shown once, unless `impressions` is given."""
        d = problem.dimension
        rows = arm_points(vectors, d, "vectors").reshape(-1, d) if np.size(vectors) else np.empty((0, d))
        rewards = np.array(clicks, dtype=np.float64)
        counts = np.ones(len(rows)) if impressions is None else np.array(impressions, dtype=np.float64)
        if not rewards.shape == counts.shape == (len(rows),):
            raise InputError(
                f"clicks and impressions must each have one entry for each of {len(rows)} vectors"
            )
        if not np.all((rewards >= 0) & (rewards <= counts) & np.isfinite(counts)):
            raise InputError("clicks must lie between 0 and impressions, and impressions must be finite")
        gram, reach = (rows.T * counts) @ rows, float(lengths(rows).max(initial=0))
        return History(problem, rows, counts, rewards @ rows, gram, 1 + float(counts.sum()), reach)

    def g(self, theta: Floats) -> Floats:
        """g_t(theta) = sum of mu(x . theta) x + lambda theta."""
        expected = self.impressions * mean(theta @ self.vectors.T)
        return expected @ self.vectors + self.problem.regularization * theta

    def hessian(self, theta: Floats) -> Floats:
        """H_t(theta) = sum of mu'(x . theta) x x' + lambda I."""
        weights = self.impressions * slope(theta @ self.vectors.T)
        ridge = self.problem.regularization * np.eye(self.problem.dimension)
        return (self.vectors.T * weights[..., None, :]) @ self.vectors + ridge

    def design(self) -> Floats:
        """V_t = sum of x x' + kappa lambda I."""
        return self.gram + self.problem.kappa * self.problem.regularization * np.eye(self.problem.dimension)

    def distance(self, theta: Floats) -> Floats:
        """||g_t(theta) - g_t(MLE)|| in the norm of H_t^-1(theta), which C_t bounds by gamma_t."""
        root = inverse_root(self.hessian(theta), self.problem.regularization)
        return lengths(np.einsum("...i,...ij->...j", self.g(theta) - self.clicked, root))

    @cached_property
    def _design_root(self) -> Floats:
        return inverse_root(self.design(), self.problem.kappa * self.problem.regularization)

    def design_norm(self, x: Floats) -> Floats:
        """||x|| in the norm of V_t^-1."""
        return lengths(x @ self._design_root)
