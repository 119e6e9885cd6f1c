"""The policies of theory mode, through `Bandit`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm as normal

from logucb_core import POLICIES, Features, InputError, theory
from tests.core.theory.cases import (
    bandit,
    both,
    circle,
    constraints,
    estimate,
    event,
    region_grid,
    scores,
    totals,
    unit_vectors,
)
from tests.core.theory.paper import Paper, mu, norm


@pytest.mark.parametrize("policy", ["logucb2", "logucb1", "glm-ucb", "greedy"])
def test_each_round_is_the_papers(policy):
    rng, theta = np.random.default_rng(0), np.array([-1.0, 0.5, 0.2])
    model = bandit(policy, dimension=3, regularization=None, horizon=40)
    paper = Paper(3, 3.0, 3 * np.log(40), 0.05)
    for t in range(40):
        arms = (unit_vectors(rng, 4, 3) * rng.uniform(0.5, 0.99, (4, 1))).astype(np.float32).astype(float)
        mle = paper.mle() if t else np.zeros(3)
        terms = {
            "logucb2": [paper.bonus_2(x, mle) for x in arms],
            "logucb1": [(paper.bonus_1(x), 0) for x in arms],
            "glm-ucb": [(paper.bonus_glm(x), 0) for x in arms],
            "greedy": np.zeros((4, 2)),
        }[policy]
        decision = model.choose(None, arms, rng)
        errors = [norm(x, np.linalg.inv(paper.H(mle))) for x in arms]
        assert_allclose(
            decision.scores, [arms @ mle, errors, expit(arms @ mle), *np.transpose(terms)], atol=1e-7
        )
        if t:
            assert decision.index == np.argmax(expit(arms @ mle) + np.sum(terms, axis=1))
            assert decision.probability == 1
        click = rng.random() < mu(arms[decision.index] @ theta)
        model.learn([decision.impression(t)])
        model.learn([decision.click(t)] if click else [])
        paper.rounds.append((arms[decision.index], 1, int(click)))
    assert model.info().guarantee_holds == policy.startswith("logucb")
    assert (model.info().impressions, model.info().clicks) == (40, sum(r for _, _, r in paper.rounds))


def test_each_policy_has_its_own_estimator():
    data = np.eye(2), [50_000, 2000], [200, 1600]
    history, paper = both(*data, S=3.0, lam=4.0)
    expected = {"logucb2": theory.project(history), "logucb1": theory.project(history)}
    expected["glm-ucb"] = theory.project_linear(history)
    for policy in POLICIES:
        model = bandit(policy)
        model.learn(totals(*data))
        assert_allclose(estimate(model), expected.get(policy, paper.mle()), atol=1e-6)
        assert model.info().projections == (policy in expected)


def test_w_t_holds_logucb2_back_when_the_mle_leaves_it():
    vectors = np.array([[1, 0], [0.5, 0.75]])
    models = bandit("logucb2"), bandit("logucb1")
    for model in models:
        model.learn(totals(vectors, [10**5, 10**5], [30_000, 40_000]))
        model.learn(totals(vectors, [2 * 10**5, 1], [0, 0]))
    history, paper = both(vectors, [3 * 10**5, 10**5 + 1], [30_000, 40_000], S=3.0, lam=4.0)
    grid = region_grid(3, *constraints(models[0]), angles=6000, rings=8)
    theta = estimate(models[0])
    assert_allclose(theta, grid[np.argmin(history.distance(grid))], atol=0.01)
    assert_allclose(scores(models[0], vectors).first_order, [paper.bonus_2(x, theta)[0] for x in vectors])
    assert (models[0].info().constraints_held, models[0].info().constraints_active) == (2, 1)
    assert_allclose(estimate(models[1]), paper.mle(), atol=1e-7)
    assert theta[0] > paper.mle()[0] + 0.5


def test_thompson_reports_the_arms_overall_chance():
    data, arms = (np.array([[1, 0], [0.5, 0.75]]), [60, 40], [20, 10]), np.array([[1, 0], [0.5, 0.75]])
    model, (_, paper) = bandit("thompson", thompson_samples=10_000), both(*data, S=3.0, lam=4.0)
    model.learn(totals(*data))
    gap, mle = arms[0] - arms[1], paper.mle()
    chance = normal.cdf(gap @ mle / norm(gap, np.linalg.inv(paper.H(mle))))
    assert 0.55 < chance < 0.9
    assert model.choose(None, arms, np.random.default_rng(0)).probabilities[0] == pytest.approx(
        chance, abs=0.015
    )


def test_uniform_learns_and_chooses_evenly():
    model = bandit("uniform")
    model.learn(totals(np.eye(2), [100, 100], [5, 60]))
    decision = model.choose(None, np.eye(2), np.random.default_rng(0))
    assert decision.probabilities.tolist() == [0.5, 0.5]
    assert decision.scores.click_rate[0] < 0.2


def test_top_arms_have_intervals_that_hold_the_truth():
    rng, model, arms = np.random.default_rng(0), bandit(), circle(4)
    rates = expit(arms @ [-2.0, 0.5])
    for _ in range(3):
        model.learn(totals(arms, [10**5] * 4, rng.binomial(10**5, rates)))
    top = model.top_arms(3)
    assert [arm.arm_id for arm in top] == ["2", "1", "3"]
    for arm in top:
        assert arm.low < rates[int(arm.arm_id)] < arm.high < arm.low + 0.1


@pytest.mark.parametrize(
    ("context", "arms", "message"),
    [
        (None, {"a": [1, 0], "b": [0.8, 0.61]}, r"arms\[1\].features.vector has norm 1.006"),
        (None, {"a": [3e38, 3e38]}, r"arms\[0\].features.vector has norm 4.2"),
        (None, {"a": [1, 0, 0]}, "has length 3, and the model's dimension is 2"),
        (None, ["a", "b"], r"arms\[0\].features.vector is missing"),
        (None, {"a": [1, 0], "b": {"colour": "red"}}, r"arms\[1\].features has the named feature 'colour'"),
        ({"hour": 3}, {"a": [1, 0]}, "context_features must be empty"),
        ([0.1], {"a": [1, 0]}, "context_features must be empty"),
    ],
)
def test_a_request_that_breaks_the_assumptions_is_refused(context, arms, message):
    with pytest.raises(InputError, match=message):
        bandit().choose(context, arms, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (event([1, 0.01]), "arm.vector has norm"),
        (event([1]), "arm.vector has length 1"),
        (event(None), "arm.vector is missing"),
        (event({"price": 1, "x": [1, 0]}), "arm has the named feature 'price'"),
        (event([1, 0])._replace(context=Features.of({"a": "b"})), "context must be empty"),
        (event([1, 0])._replace(arm=Features(vector=np.array([np.nan, 0]))), "arm.vector has norm nan"),
        (event([1, 0], ""), "arm_id"),
        (event([1, 0], weight=-1), "weight"),
        (event([1, 0], weight=np.nan), "weight"),
        (event([1, 0], weight=1e300), "weight"),
        (event([1, 0], time=np.inf), "time"),
    ],
)
def test_one_bad_event_teaches_nothing(bad, message):
    model = bandit()
    model.learn([event([0, 1])])
    before = model.to_bytes()
    with pytest.raises(InputError, match=rf"events\[1\].{message}"):
        model.learn([event([1, 0], clicked=True), bad])
    assert model.to_bytes() == before


def test_unit_vectors_pass_in_32_bits():
    vectors = np.random.default_rng(0).normal(size=(500, 64)).astype(np.float32)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    assert np.linalg.norm(vectors.astype(float), axis=1).max() > 1
    model = bandit(dimension=64)
    for x in vectors[:50]:
        model.learn([event(x)])
    assert np.isfinite(scores(model, vectors)).all()
    assert np.linalg.norm(constraints(model)[0], axis=1).max() <= 1 + 1e-15
    assert model.info().guarantee_holds


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", ["logucb2", "glm-ucb", "thompson"])
@pytest.mark.parametrize("norm_bound", [1e-6, 5, 300])
@pytest.mark.parametrize("regularization", [1e-9, 1e12])
def test_extreme_settings_and_events_stay_finite(policy, norm_bound, regularization):
    model = bandit(policy, dimension=3, norm_bound=norm_bound, regularization=regularization, delta=1e-300)
    for extreme in [
        event([0.6, 0.8, 0], weight=1e12),
        event([0, 0, 0], clicked=True),
        event([1e-40, 0, 0], weight=1e-300),
        event([0, 0, 1], shown=False, clicked=True),
        event([0.6, 0.8, 0], clicked=True, weight=1e12),
        event([0, 1, 0]),
    ]:
        model.learn([extreme])
        assert np.isfinite(scores(model, np.eye(3))).all()
        assert np.isfinite([arm[3:] for arm in model.top_arms()]).all()
    assert type(model).from_bytes(model.to_bytes(), model.settings).info().impressions == 5
