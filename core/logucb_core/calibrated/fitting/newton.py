"""The regularised maximum-likelihood estimate, by damped Newton steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.design import Design, Weights
from logucb_core.calibrated.encoding.ranges import Ranges
from logucb_core.calibrated.feedback.fold import Fold
from logucb_core.calibrated.feedback.moments import Moments
from logucb_core.calibrated.fitting.posterior import Posterior
from logucb_core.calibrated.fitting.prior import Prior


class Problem(NamedTuple):
    """The log-posterior, as seen from `weights`. The rows are sorted by arm."""

    design: Design
    shown: Floats
    clicked: Floats
    fold: Fold
    prior: Prior
    block_indices: Indices
    """The block of each arm index."""
    owners: Indices
    """The arm index of each block."""
    weights: Weights
    ranges: Ranges | None = None
    """Given when the fold has indicator columns."""

    def linearised(self) -> Posterior:
        gradient = self.prior.gradient(self.weights).plus(self.fold.gradient())
        posterior = Posterior(self.weights, self.prior.precision, gradient)
        posterior.accumulate(
            self.design, *derivatives(self.weights.log_odds(self.design), self.shown, self.clicked)
        )
        self._add_fold(posterior)
        posterior.solve(self.owners)
        return posterior

    def moved(self, step: Weights) -> Problem:
        blocks = self.block_indices
        if self.ranges is None:
            fold = self.fold.moved(step, blocks)
        else:
            fold = Moments.of(self.fold, blocks, self.ranges).moved(step, blocks).folded()
        return self._replace(weights=self.weights.plus(step), fold=fold)

    def loss(self) -> float:
        z = self.weights.log_odds(self.design)
        rows = float(self.shown.dot(logistic.softplus(z)) - self.clicked.dot(z))
        return rows + self.fold.loss() - self.fold.clicks.dot(self.weights) + self.prior.loss(self.weights)

    def _add_fold(self, posterior: Posterior) -> None:
        fold = self.fold
        if not len(fold.arm_indices):
            return
        expected = fold.shown * logistic.mean(fold.log_odds)
        centres = fold.design(self.block_indices)
        posterior.accumulate(centres, np.zeros(len(expected)), -expected)
        # The tilt's part in other arms' effects would break the arrow, and it is small, so it is left out.
        tilted = centres._replace(shared=fold.centre + fold.tilt.shared)
        posterior.accumulate(tilted, fold.shown * logistic.slope(fold.log_odds), np.zeros(len(expected)))
        posterior.add_quadratic(expected.sum() * fold.scatter, expected.sum() * fold.per_arm_scatter)


def derivatives(log_odds: Floats, shown: Floats, clicked: Floats) -> tuple[Floats, Floats]:
    """Each row's curvature and residual: minus the log-likelihood's second derivative, and its first."""
    rate = logistic.mean(log_odds)
    expected = shown * rate
    return expected * (1 - rate), clicked - expected


def solve(problem: Problem, tolerance: float) -> tuple[Problem, Posterior, Weights]:
    """Step until the next step would move no log-odds by more than `tolerance`.

    Returns the problem at the last point, the posterior there, and that next step. Taking it leaves an error
    of about tolerance^2 / 2.
    """
    for _ in range(tuning.MAX_NEWTON_STEPS):
        posterior = problem.linearised()
        step = posterior.step(problem.owners)
        designs = problem.design, problem.fold.design(problem.block_indices)
        move = max(float(np.abs(step.log_odds(design)).max(initial=0)) for design in designs)
        if move <= tolerance:
            return problem, posterior, step
        # Moving a fold of many arms takes much memory, and so do these.
        del posterior, designs
        if move <= tuning.SAFE_MOVE and not len(problem.fold.arm_indices):
            problem = problem.moved(step)
            continue
        length, loss = min(1.0, tuning.LONGEST_MOVE / move), problem.loss()
        limit = loss + 1e-12 * abs(loss)
        while (trial := problem.moved(step.times(length))).loss() > limit and length > 1e-9:
            del trial
            length /= 2
        problem = trial
    raise np.linalg.LinAlgError("Newton's method did not converge")
