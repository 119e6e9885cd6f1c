"""The projections of the maximum-likelihood estimate onto Theta and onto W_t."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from logucb_core.arrays import Floats
from logucb_core.errors import InputError
from logucb_core.logistic import mean, slope
from logucb_core.theory.history import History
from logucb_core.theory.inputs import points
from logucb_core.theory.likelihood import Expansion, fit
from logucb_core.theory.norms import inverse_root, lengths

# A squared distance and its gradient.
_Objective = Callable[[Floats], tuple[float, Floats]]

# W_t can hold a constraint for each round, and few bind, so the solver gets the most violated ones in turns.
_CONSTRAINTS_A_TURN = 16
_MAX_TURNS = 50
_SETTLED = 1e-8


class _Settled(Exception):
    """Stops SLSQP, whose line search can spend thousands of passes on steps that rounding swallows."""


@dataclass(frozen=True, eq=False)
class Region:
    """The ball of radius S, cut by |x . theta| <= l for each row x of `vectors` and entry l of `bounds`."""

    radius: float
    vectors: Floats
    bounds: Floats

    @staticmethod
    def ball(history: History) -> Region:
        return Region(history.problem.norm_bound, np.empty((0, history.problem.dimension)), np.empty(0))

    def loads(self, theta: Floats) -> Floats:
        """|x . theta| / l for each constraint."""
        return np.abs(self.vectors @ theta) / self.bounds

    def gauge(self, theta: Floats) -> float:
        """At most 1 inside the region. Any theta divided by its gauge lies on the boundary."""
        return max(float(lengths(theta)) / self.radius, float(self.loads(theta).max(initial=0)))


def project(history: History, vectors: ArrayLike | None = None, bounds: ArrayLike | None = None) -> Floats:
    """The argmin of ||g_t(theta) - g_t(MLE)|| in the norm of H_t^-1(theta): the MLE itself, if it is allowed.

    With no constraints it ranges over Theta, which gives LogUCB1's theta^(1). With the constraints
    |vectors[s] . theta| <= bounds[s] it ranges over W_t, which gives LogUCB2's theta^(2).

    >>> from logucb_core.theory import Problem
    >>> problem = Problem.of(dimension=1, norm_bound=3, regularization=1)
    >>> history = History.of(problem, [[1]], clicks=[1000], impressions=[10_000])
    >>> project(history).round(2).tolist(), project(history, vectors=[[1]], bounds=[2]).round(2).tolist()
    ([-2.19], [-2.0])
    """
    region = Region.ball(history)
    if vectors is not None or bounds is not None:
        rows = points(np.atleast_2d(np.asarray(vectors)), history.problem.dimension, "vectors")
        limits = np.atleast_1d(np.asarray(bounds, dtype=np.float64))
        if limits.shape != rows.shape[:-1] or rows.ndim != 2 or not np.all(limits > 0):
            raise InputError("bounds must hold one positive number for each row of vectors")
        region = Region(region.radius, rows, limits)
    return nearest(history, fit(history), region).theta


def project_linear(history: History) -> Floats:
    """GLM-UCB's theta^L: the argmin over Theta of ||g_t(theta) - g_t(MLE)|| in the norm of V_t^-1.

    >>> from logucb_core.theory import Problem
    >>> problem = Problem.of(dimension=1, norm_bound=3, regularization=1)
    >>> history = History.of(problem, [[1]], clicks=[100], impressions=[10_000])
    >>> project_linear(history).round(2).tolist()  # the MLE is near -4.6
    [-3.0]
    """
    return nearest(history, fit(history), Region.ball(history), linear=True).theta


def nearest(history: History, mle: Expansion, region: Region, *, linear: bool = False) -> Expansion:
    """Project a known MLE. The result is always in the region, and is `mle` itself when that is."""
    gauge = region.gauge(mle.theta)
    if gauge <= 1:
        return mle
    start = mle.theta / gauge
    if linear:
        # V_t / kappa has V_t's argmin, and stays in range however large kappa is.
        root = inverse_root(history.design() / history.problem.kappa, history.problem.regularization)
        half = history.hessian(start) @ root
        objective, gauss_newton = partial(_linear_objective, history, root), 2 * half @ half.T
    else:
        objective, gauss_newton = partial(_local_objective, history), 2 * history.hessian(start)
    return Expansion.at(history, _descend(objective, region, start, gauss_newton))


def _local_objective(history: History, theta: Floats) -> tuple[float, Floats]:
    # With r = g - g(MLE) and u = H^-1 r, the gradient of r . u is 2 r - sum of mu'' (x . u)^2 x.
    point = Expansion.at(history, theta)
    residual = point.g - history.clicked
    solved = point.root @ (residual @ point.root)
    log_odds = history.vectors @ theta
    bend = history.impressions * slope(log_odds) * (1 - 2 * mean(log_odds))
    gradient = 2 * residual - (bend * (history.vectors @ solved) ** 2) @ history.vectors
    return float(residual @ solved), gradient


def _linear_objective(history: History, root: Floats, theta: Floats) -> tuple[float, Floats]:
    point = Expansion.at(history, theta)
    whitened = (point.g - history.clicked) @ root
    return float(whitened @ whitened), 2 * point.hessian @ (root @ whitened)


def _descend(objective: _Objective, region: Region, start: Floats, curvature: Floats) -> Floats:
    """A local minimum near `start`, which must be in the region, and never a worse point than `start`."""
    initial, gradient = objective(start)
    bend = float(lengths(gradient)) / region.radius
    if initial <= 0 or bend <= 0:
        return start
    # SLSQP first guesses that the Hessian is the identity. Make it so, counting the bend of the sphere.
    scaling = inverse_root(curvature + bend * np.eye(len(start)), bend) * np.sqrt(initial)
    working = np.flatnonzero(region.loads(start) >= 1 - 1e-9)[:_CONSTRAINTS_A_TURN]
    for _ in range(_MAX_TURNS):
        normals = region.vectors[working] / region.bounds[working, None]
        theta = _solve(objective, initial, region.radius, normals, start, scaling)
        if not np.isfinite(theta).all():
            return start
        loads = region.loads(theta)
        loads[working] = 0
        violated = np.flatnonzero(loads > 1 + 1e-9)
        if not len(violated):
            break
        working = np.append(working, violated[np.argsort(-loads[violated])[:_CONSTRAINTS_A_TURN]])
    theta = theta / max(1, region.gauge(theta))
    return theta if objective(theta)[0] < initial else start


def _solve(
    objective: _Objective, initial: float, radius: float, normals: Floats, start: Floats, scaling: Floats
) -> Floats:
    """Minimise over theta = start + scaling z, subject to ||theta|| <= radius and |normals . theta| <= 1."""
    normals = np.vstack([normals, -normals])
    visited: list[Floats] = []

    def value(z: Floats) -> tuple[float, Floats]:
        visited.append(start + scaling @ z)
        if len(visited) > 1 and lengths(visited[-1] - visited[-2]) < _SETTLED * radius:
            raise _Settled
        distance, gradient = objective(visited[-1])
        return distance / initial, gradient @ scaling / initial

    def slack(z: Floats) -> Floats:
        theta = start + scaling @ z
        return np.append(1 - normals @ theta, 1 - theta @ theta / radius**2)

    def slack_gradient(z: Floats) -> Floats:
        outward: Floats = np.vstack([normals, 2 * (start + scaling @ z) / radius**2])
        return -outward @ scaling

    # This import is slow, and only theory mode needs it.
    from scipy.optimize import minimize

    try:
        result = minimize(
            value,
            np.zeros(len(start)),
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack, "jac": slack_gradient},
            options={"ftol": 1e-12, "maxiter": 200},
        )
    except _Settled:
        return visited[-1]
    theta: Floats = start + scaling @ result.x
    return theta
