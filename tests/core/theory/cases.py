"""Histories, grids and events for the tests of theory mode."""

import numpy as np
from scipy.special import expit

from logucb_core import Bandit, Event, Features, Settings
from logucb_core.theory import History, Problem
from tests.core.theory.paper import Paper


def circle(count):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def unit_vectors(rng, *shape):
    vectors = rng.normal(size=shape)
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def both(vectors, impressions, clicks, *, S, lam, delta=0.05, kappa=None):
    """One history, as the library and as the transcription hold it."""
    vectors = np.array(vectors, dtype=float)
    d = vectors.shape[1]
    problem = Problem.of(dimension=d, norm_bound=S, regularization=lam, delta=delta, kappa=kappa)
    paper = Paper(d, S, lam, delta, list(zip(vectors, impressions, clicks, strict=True)), kappa)
    return History.of(problem, vectors, clicks, impressions), paper


def drawn(rng, theta, arms, most, **constants):
    """`both`, for arms of mixed lengths, each shown up to `most` times."""
    vectors = unit_vectors(rng, arms, len(theta)) * rng.uniform(0.6, 1, (arms, 1))
    impressions = rng.integers(most // 10, most, arms)
    return both(vectors, impressions, rng.binomial(impressions, expit(vectors @ theta)), **constants)


def region_grid(S, vectors=((0, 0),), bounds=(1,), angles=2000, rings=20):
    """Points of the disc with |x . theta| <= l for each constraint. The last ring is the boundary."""
    directions = circle(angles)
    reach = 1 / np.maximum(1 / S, (np.abs(directions @ np.transpose(vectors)) / bounds).max(axis=1))
    return (np.linspace(0, 1, rings)[:, None, None] * directions * reach[:, None]).reshape(-1, 2)


def square_grid(centre, half_width, points):
    axis = np.linspace(-half_width, half_width, points)
    return centre + np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def bandit(policy="logucb2", state=None, **changes):
    settings = {"bonus": "theory", "dimension": 2, "norm_bound": 3.0, "regularization": 4.0} | changes
    return Bandit(Settings(policy=policy, **settings), state)


def event(x, arm_id="a", **fields):
    return Event(Features(), arm_id, Features.of(x), **fields)


def totals(vectors, impressions, clicks):
    """Many rounds as two weighted events for each arm, which teaches the same far sooner."""
    events = []
    for i, (x, n, r) in enumerate(zip(vectors, impressions, clicks, strict=True)):
        events += [event(x, str(i), weight=float(n))] if n else []
        events += [event(x, str(i), weight=float(r), shown=False, clicked=True)] if r else []
    return events


def scores(model, vectors):
    return model.choose(None, np.asarray(vectors, dtype=float), np.random.default_rng(0)).scores


def estimate(model):
    return scores(model, np.eye(model.settings.dimension)).log_odds


def constraints(model):
    arrays = model.state().arrays
    return arrays["vectors"], arrays["bounds"]
