"""The probabilistic claims, by simulation."""

import numpy as np
import pytest
from scipy.special import expit

from logucb_core import theory
from tests.core.theory.cases import bandit, circle, constraints, scores, totals, unit_vectors

DELTA = 0.05


@pytest.mark.parametrize(("rate", "regularization"), [(0.5, 20.0), (0.01, 1.0)])
def test_theorem_1_holds_at_every_round_under_an_adaptive_design(rate, regularization):
    rng, runs = np.random.default_rng(0), 200
    noise, hessian = np.zeros((runs, 2)), np.tile(regularization * np.eye(2), (runs, 1, 1))
    worst = np.zeros(runs)
    for _ in range(1000):
        # Playing along the noise so far is what makes its norm grow fastest.
        x = noise + 1e-3 * rng.normal(size=(runs, 2))
        x /= np.linalg.norm(x, axis=1, keepdims=True)
        noise += ((rng.random(runs) < rate) - rate)[:, None] * x
        hessian += rate * (1 - rate) * x[:, :, None] * x[:, None, :]
        size = np.sqrt(np.sum(noise * np.linalg.solve(hessian, noise[..., None])[..., 0], axis=1))
        worst = np.maximum(worst, size / theory.bernstein_bound(hessian, regularization, DELTA))
    assert np.mean(worst >= 1) <= DELTA
    assert worst.max() > 0.25


def run(policy, seed, shift=0.0):
    """Play 24 batches that grow to millions of rounds, and say which claims held throughout.

    Each batch spends half of its rounds on the policy's choice. `shift` moves the clicks off the model.
    """
    rng = np.random.default_rng(seed)
    theta, arms = unit_vectors(rng, 2) * rng.uniform(1, 3), circle(7).astype(np.float32) * np.float32(0.95)
    model, rates = bandit(policy, delta=DELTA), expit(arms @ theta)
    problem, shown, clicks = theory.Problem.from_settings(model.settings), np.zeros(7), np.zeros(7)
    held = dict.fromkeys(["C_t", "E^NL", "E^L", "W_t", "bonus"], True)
    for size in 2 ** np.arange(24):
        decision = model.choose(None, arms, rng)
        error = np.abs(decision.scores.click_rate - rates)
        held["bonus"] &= np.all(error <= decision.scores.first_order + decision.scores.second_order)
        new = rng.multinomial(size, np.eye(7)[decision.index] / 2 + 1 / 14)
        won = rng.binomial(new, expit(arms @ theta * (1 - shift)))
        model.learn(totals(arms, new, won))
        shown, clicks = shown + new, clicks + won
        history = theory.History.of(problem, arms, clicks, shown)
        vectors, bounds = constraints(model)
        held["C_t"] &= theory.in_confidence_set(history, theta)
        held["W_t"] &= np.all(np.abs(vectors @ theta) <= bounds)
        if policy == "glm-ucb":
            held["E^L"] &= theory.in_linear_set(history, theta)
        if policy == "logucb1":
            held["E^NL"] &= theory.in_nonlinear_set(history, theta)
    return held, model


@pytest.mark.parametrize(("policy", "runs"), [("logucb2", 60), ("logucb1", 20), ("glm-ucb", 20)])
def test_the_truth_stays_in_every_set_and_the_bonus_covers_the_error(policy, runs):
    results = [run(policy, seed) for seed in range(runs)]
    assert np.mean([all(held.values()) for held, _ in results]) >= 1 - DELTA
    # By the end the claims have teeth: W_t cuts the ball, and the bonus is well below 1.
    for _, model in results:
        final = scores(model, circle(7))
        assert model.info().constraints_held >= 4
        assert np.max(final.first_order + final.second_order) < 0.5


def test_the_same_checks_fail_when_clicks_follow_another_parameter():
    held, _ = run("logucb2", 0, shift=0.5)
    assert not held["C_t"]
    assert not held["W_t"]
    assert not held["bonus"]


@pytest.mark.parametrize("seed", range(3))
def test_the_bonuses_cover_the_gap_between_any_two_members_of_c_t(seed):
    rng, arms = np.random.default_rng(seed), circle(9)
    theta, shown = unit_vectors(rng, 2), rng.integers(10**4, 10**6, 9)
    problem = theory.Problem.of(dimension=2, norm_bound=1.2, horizon=10**7)
    history = theory.History.of(problem, arms, rng.binomial(shown, expit(arms @ theta)), shown)
    candidates = theta + rng.uniform(-0.1, 0.1, (4000, 2))
    members = candidates[theory.in_confidence_set(history, candidates)]
    assert 100 < len(members) < 3000
    for member in members[:40]:
        error = np.abs(expit(members @ arms.T) - expit(arms @ member)).max(axis=0)
        assert np.all(error <= theory.logucb1_bonus(history, arms))
        assert np.all(error <= sum(theory.logucb2_bonus(history, arms, member)))
