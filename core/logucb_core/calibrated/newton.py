"""The regularised maximum-likelihood estimate, by damped Newton steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from logucb_core import logistic
from logucb_core.arrays import Floats, Indices
from logucb_core.calibrated.design import Design, Weights
from logucb_core.calibrated.fold import Fold
from logucb_core.calibrated.posterior import Posterior
from logucb_core.calibrated.prior import Prior

_MAX_STEPS = 100
# A step that moves no log-odds further than this always lowers the loss, as |mu''| <= mu'.
_SAFE_MOVE = 0.5
_LONGEST_MOVE = 4.0


class Problem(NamedTuple):
    """The log-posterior, as seen from `weights`. The rows are sorted by arm."""

    design: Design
    shown: Floats
    clicked: Floats
    fold: Fold
    prior: Prior
    seats: Indices
    """Each slot's seat."""
    owners: Indices
    """Each seat's slot."""
    weights: Weights

    def linearised(self) -> Posterior:
        gradient = self.prior.gradient(self.weights).plus(self.fold.gradient())
        posterior = Posterior(self.weights, self.prior.precision, gradient)
        posterior.accumulate(
            self.design, *derivatives(self.weights.log_odds(self.design), self.shown, self.clicked)
        )
        self.fold.add_to(posterior, self.seats)
        posterior.solve(self.owners)
        return posterior

    def moved(self, step: Weights) -> Problem:
        return self._replace(weights=self.weights.plus(step), fold=self.fold.moved(step, self.seats))

    def loss(self) -> float:
        z = self.weights.log_odds(self.design)
        rows = float(self.shown.dot(logistic.softplus(z)) - self.clicked.dot(z))
        return rows + self.fold.loss() - self.fold.clicks.dot(self.weights) + self.prior.loss(self.weights)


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
    for _ in range(_MAX_STEPS):
        posterior = problem.linearised()
        step = posterior.step(problem.owners)
        designs = problem.design, problem.fold.design(problem.seats)
        move = max(float(np.abs(step.log_odds(design)).max(initial=0)) for design in designs)
        if move <= tolerance:
            return problem, posterior, step
        if move <= _SAFE_MOVE and not len(problem.fold.slots):
            problem = problem.moved(step)
            continue
        length, loss = min(1.0, _LONGEST_MOVE / move), problem.loss()
        while (trial := problem.moved(step.times(length))).loss() > loss + 1e-12 * abs(
            loss
        ) and length > 1e-9:
            length /= 2
        problem = trial
    raise np.linalg.LinAlgError("Newton's method did not converge")
