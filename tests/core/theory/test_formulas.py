"""Each formula against a plain transcription of the paper."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from logucb_core import InputError, SettingsError, theory
from tests.core.theory.cases import both, drawn, square_grid, unit_vectors
from tests.core.theory.paper import mu_dot, norm

# Between them, these take both sides of every max(1, ...) in the theorems.
CASES = {
    "plain": (2, {"S": 3.0, "lam": 7.0}),
    "tiny lambda": (3, {"S": 1.3, "lam": 0.02, "delta": 0.3}),
    "known kappa": (7, {"S": 6.0, "lam": 60.0, "delta": 1e-4, "kappa": 90.0}),
}


@pytest.fixture(params=CASES.values(), ids=CASES)
def case(request):
    d, constants = request.param
    rng = np.random.default_rng(d)
    theta = unit_vectors(rng, d) * 0.7 * constants["S"]
    return *drawn(rng, theta, 12, 300, **constants), theta, unit_vectors(rng, 5, d) * 0.9


@pytest.mark.parametrize("t", [1, 17, 10**7])
def test_radii_and_regret_bounds(case, t):
    problem, paper = case[0].problem, case[1]
    assert theory.gamma(problem, t) == pytest.approx(paper.gamma(t), rel=1e-12)
    assert theory.beta(problem, t) == pytest.approx(paper.beta(t), rel=1e-12)
    assert theory.logucb1_regret_bound(problem, t) == pytest.approx(paper.theorem_2(t), rel=1e-10)
    assert theory.logucb2_regret_bound(problem, t) == pytest.approx(paper.theorem_3(t), rel=1e-10)


def test_functions_of_the_history(case):
    history, paper, theta, _ = case
    assert history.t == paper.t
    assert_allclose(history.g(theta), paper.g(theta), rtol=1e-11)
    assert_allclose(history.hessian(theta), paper.H(theta), rtol=1e-11)
    assert_allclose(history.design(), paper.V(), rtol=1e-11)
    assert_allclose(theory.maximum_likelihood(history), paper.mle(), atol=1e-8)
    assert_allclose(history.distance(theta), paper.distance(theta, paper.mle()), rtol=1e-9)


def test_bonuses(case):
    history, paper, theta, arms = case
    assert_allclose(theory.logucb1_bonus(history, arms), [paper.bonus_1(x) for x in arms], rtol=1e-11)
    assert_allclose(theory.glm_ucb_bonus(history, arms), [paper.bonus_glm(x) for x in arms], rtol=1e-11)
    expected = np.transpose([paper.bonus_2(x, theta) for x in arms])
    assert_allclose(theory.logucb2_bonus(history, arms, theta), expected, rtol=1e-11)
    assert_allclose(theory.logucb2_bonus(history, arms[0], theta), expected[:, 0], rtol=1e-11)


def test_bernstein_bound(case):
    _, paper, theta, _ = case
    found = theory.bernstein_bound(paper.H(theta), paper.lam, paper.delta)
    assert found == pytest.approx(paper.theorem_1(paper.H(theta)), rel=1e-11)
    assert found + math.sqrt(paper.lam) * paper.S <= paper.gamma(paper.t)


def test_kappa_and_lambda():
    problem = theory.Problem.of(dimension=5, norm_bound=4.0, horizon=1000)
    assert problem.kappa == pytest.approx(max(1 / mu_dot(z) for z in np.linspace(-4, 4, 81)))
    assert problem.regularization == pytest.approx(5 * math.log(1000))
    assert theory.worst_kappa(800) == math.inf


def test_the_mle_matches_scikit_learn():
    rng = np.random.default_rng(0)
    vectors = unit_vectors(rng, 5000, 6) / 2 + np.eye(6)[0] / 2
    clicks = rng.random(5000) < 0.01
    history = theory.History.of(
        theory.Problem.of(dimension=6, norm_bound=9, regularization=0.1), vectors, clicks
    )
    peer = LogisticRegression(C=10, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    assert_allclose(theory.maximum_likelihood(history), peer.fit(vectors, clicks).coef_[0], atol=1e-7)


@pytest.mark.parametrize(("theta", "outside"), [((-0.5, 0.3), False), ((-2.5, 1.0), True)])
def test_membership_of_the_three_sets(theta, outside):
    S, vectors, shown = 1.0, np.array([[1, 0], [0.6, 0.8]]), np.array([90_000, 30_000])
    theta = np.array(theta) / (2.6 if outside else 1)
    history, paper = both(vectors, shown, np.round(shown / (1 + np.exp(-vectors @ theta))), S=S, lam=9.0)
    mle, t = paper.mle(), paper.t
    assert (np.linalg.norm(mle) > S) == outside
    factor = 2 if outside else 1
    local, linear = theory.project(history), theory.project_linear(history)
    rules = {
        theory.in_confidence_set: lambda v: paper.distance(v, mle) / paper.gamma(t),
        theory.in_nonlinear_set: lambda v: (
            norm(v - local, paper.H(v)) / (factor * (1 + 2 * S) * paper.gamma(t))
        ),
        theory.in_linear_set: lambda v: norm(v - linear, paper.V()) / (factor * paper.kappa * paper.beta(t)),
    }
    for member, ratio in rules.items():
        grid = square_grid(local, 0.3 if member is theory.in_confidence_set else 0.9, 41)
        in_ball = np.linalg.norm(grid, axis=1) <= S + 1e-13
        ratios = np.array([ratio(v) for v in grid])
        # Points lie close to the edge on both sides, so a radius that is 3% out changes the answer.
        assert np.any(in_ball & (ratios > 0.97) & (ratios <= 1))
        assert np.any(in_ball & (ratios > 1) & (ratios < 1.03))
        assert np.array_equal(member(history, grid), in_ball & (ratios <= 1))


def test_an_empty_history_is_round_one():
    history = theory.History.of(theory.Problem.of(dimension=2, norm_bound=2, regularization=1), [], [])
    assert history.t == 1
    assert not theory.project(history).any()
    assert theory.in_confidence_set(history, [[0, 2], [0, 2.1]]).tolist() == [True, False]
    assert theory.log_odds_bound(history, [0.5, 0]) == 1


def test_bad_arguments_are_named():
    history, _ = both([[1, 0]], [5], [1], S=2.0, lam=1.0)
    problem = history.problem
    for message, call in {
        r"vectors\[1\] has norm 2": lambda: theory.History.of(problem, [[1, 0], [0, 2]], [0, 0]),
        "clicks must lie between": lambda: theory.History.of(problem, [[1, 0]], [2]),
        "one entry for each": lambda: theory.History.of(problem, [[1, 0]], [0, 1]),
        "x has norm 1.414": lambda: theory.logucb1_bonus(history, [1, 1]),
        "theta has shape": lambda: theory.in_confidence_set(history, [1, 1, 1]),
        "theta must be finite": lambda: theory.logucb2_bonus(history, [1, 0], [np.nan, 0]),
        "bounds must hold": lambda: theory.project(history, [[1, 0]], [-1]),
        "the round is 0": lambda: theory.gamma(problem, 0),
        "must include its regularization": lambda: theory.bernstein_bound(np.zeros((2, 2)), 1, 0.1),
        "delta is 0": lambda: theory.bernstein_bound(np.eye(2), 1, 0),
    }.items():
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(SettingsError, match="norm_bound"):
        theory.Problem.of(dimension=2, norm_bound=-1, horizon=10)
