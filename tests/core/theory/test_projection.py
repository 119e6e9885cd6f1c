"""The projections against a grid at d = 2, where the constraints bind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from logucb_core import theory
from tests.core.theory.cases import both, circle, drawn, region_grid, unit_vectors


def outside(seed):
    """A history whose MLE is outside Theta."""
    rng = np.random.default_rng(seed)
    S = rng.uniform(1, 4)
    history, paper = drawn(
        rng, unit_vectors(rng, 2) * 1.8 * S, 5, 20_000, S=S, lam=10 ** rng.uniform(-2, 0.5)
    )
    assert np.linalg.norm(paper.mle()) > S
    return history, paper


def assert_is_the_minimum(theta, grid, distances, exact):
    """No grid point is better, and the best of them is close by."""
    best = grid[np.argmin(distances(grid))]
    assert exact(theta) <= exact(best) * (1 + 1e-7)
    assert_allclose(theta, best, atol=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_onto_the_ball(seed):
    history, paper = outside(seed)
    theta, mle = theory.project(history), paper.mle()
    assert np.linalg.norm(theta) <= paper.S * (1 + 1e-12)
    assert_is_the_minimum(theta, region_grid(paper.S), history.distance, lambda v: paper.distance(v, mle))


@pytest.mark.parametrize("seed", range(12))
def test_onto_the_ball_in_the_linear_norm(seed):
    history, paper = outside(seed)
    theta, mle = theory.project_linear(history), paper.mle()
    assert np.linalg.norm(theta) <= paper.S * (1 + 1e-12)
    assert_is_the_minimum(
        theta,
        region_grid(paper.S),
        lambda grid: history.design_norm(history.g(grid) - paper.g(mle)),
        lambda v: paper.linear_distance(v, mle),
    )


@pytest.mark.parametrize("count", [1, 3, 200])
@pytest.mark.parametrize("seed", range(5))
def test_onto_w_t(seed, count):
    history, paper = outside(seed)
    rng, mle, free = np.random.default_rng([seed, count]), paper.mle(), theory.project(history)
    vectors = unit_vectors(rng, count, 2)
    bounds = paper.S * rng.uniform(0.5, 0.7, count)
    bounds[0] = 0.6 * abs(vectors[0] @ free)
    theta = theory.project(history, vectors, bounds)
    assert np.max(np.abs(vectors @ theta) / bounds) == pytest.approx(1, abs=1e-7)
    assert np.linalg.norm(theta) <= paper.S * (1 + 1e-12)
    grid = region_grid(paper.S, vectors, bounds, angles=6000, rings=8)
    assert_is_the_minimum(theta, grid, history.distance, lambda v: paper.distance(v, mle))


def test_the_metric_matters():
    history, paper = both([[1, 0], [0, 1]], [50_000, 2000], [200, 1600], S=3.0, lam=1.0)
    mle = paper.mle()
    local, linear, radial = (
        theory.project(history),
        theory.project_linear(history),
        3 * mle / np.linalg.norm(mle),
    )
    assert min(np.linalg.norm(a - b) for a, b in [(local, linear), (local, radial), (linear, radial)]) > 0.05


def test_an_admissible_mle_is_left_alone():
    history, _ = both([[1, 0], [0, 1]], [500, 500], [100, 300], S=3.0, lam=1.0)
    mle = theory.maximum_likelihood(history)
    assert_array_equal(theory.project(history, circle(8), np.full(8, 2.0)), mle)
    assert_array_equal(theory.project_linear(history), mle)


def test_no_nearby_point_is_better_in_twenty_dimensions():
    rng = np.random.default_rng(0)
    history, _ = drawn(rng, unit_vectors(rng, 20) * 5, 60, 5000, S=3.0, lam=2.0)
    vectors, bounds = history.vectors, np.full(60, 0.9)
    theta = theory.project(history, vectors, bounds)
    assert np.sum(np.abs(vectors @ theta) > 0.9 - 1e-6) > 3
    nearby = theta + rng.normal(size=(600, 20)) * 10 ** rng.uniform(-4, -1, (600, 1))
    gauges = np.maximum(np.linalg.norm(nearby, axis=1) / 3, np.abs(nearby @ vectors.T).max(axis=1) / 0.9)
    assert history.distance(theta) <= history.distance(nearby / gauges[:, None]).min()
