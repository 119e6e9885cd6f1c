import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from logucb_core import Bandit, Event, Settings
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.design import Weights
from logucb_core.calibrated.fitting import newton
from logucb_core.calibrated.fitting.online_fit import OnlineFit
from logucb_core.calibrated.fitting.refit import refit
from tests.support import traffic
from tests.support.exact import Exact, candidates, model_of


def converged(bandit):
    model = model_of(bandit)
    problem, posterior, _ = newton.solve(model.problem(model.all_rows()), 1e-9)
    return problem, posterior


def flat(weights, problem):
    """In the order that Exact uses."""
    own = np.column_stack([weights.levels, weights.effects[problem.block_indices]])
    return np.concatenate([weights.shared, own[2:].ravel()])


@pytest.mark.parametrize("click_rate", [0.3, 0.01, 0])
@pytest.mark.parametrize("half_life", [None, 1000])
def test_the_converged_estimate_is_the_mle(click_rate, half_life):
    history = traffic.late(traffic.events(3000, click_rate))
    bandit = traffic.taught(history, Settings(half_life=half_life, detect_changes=False))
    problem, posterior = converged(bandit)
    exact = Exact(bandit, history)
    np.testing.assert_allclose(flat(problem.weights, problem), exact.theta, rtol=0, atol=1e-6)
    variances = np.diag(np.linalg.inv(exact.hessian(exact.theta)))
    np.testing.assert_allclose(flat(posterior.variances(problem.owners), problem), variances, rtol=1e-5)


def test_scikit_learn_finds_the_same_estimate(monkeypatch):
    monkeypatch.setattr(tuning, "INTERCEPT_MEAN", 0.0)
    history = traffic.events(3000)
    bandit = traffic.taught(history, Settings(detect_changes=False))
    problem, _ = converged(bandit)
    exact = Exact(bandit, history)
    spread = exact.precision**-0.5
    theirs = LogisticRegression(fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    theirs.fit(exact.x.toarray() * spread, exact.clicked)
    np.testing.assert_allclose(flat(problem.weights, problem), theirs.coef_[0] * spread, rtol=0, atol=1e-6)


def test_updating_arm_by_arm_equals_solving_afresh():
    history = traffic.events(2300)
    estimate = OnlineFit(
        *refit(model_of(traffic.taught(history[:2000], Settings(detect_changes=False))), 2000)
    )
    for event in [*history[2000:], history[0]._replace(arm_id="new", clicked=True)]:
        estimate.add(estimate.model.add([event]))
    design = candidates(estimate.model, traffic.requests())
    (log_odds, whitened), (expected, afresh) = (
        estimate.predict(design),
        OnlineFit(estimate.model).predict(design),
    )
    np.testing.assert_allclose(log_odds, expected, atol=1e-9)
    np.testing.assert_allclose(whitened.variance(), afresh.variance(), rtol=1e-9)


def test_covariance_and_thompson_draws_follow_the_inverse_hessian():
    history = traffic.events(2000)
    bandit, request = traffic.taught(history, Settings(detect_changes=False)), traffic.requests()[0]
    expected = Exact(bandit, history).covariance(request)
    design = candidates(model_of(bandit), [request])
    np.testing.assert_allclose(
        converged(bandit)[1].whiten(design).covariance(design.arm_indices), expected, atol=1e-7
    )
    draws = bandit._learner.sample(request, 40_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.1 * expected.max())
    np.testing.assert_allclose(draws.mean(axis=0), traffic.scores(bandit, [request]).log_odds[0], atol=0.01)


@pytest.mark.parametrize("click_rate", [0.01, 0.001, 0])
@pytest.mark.parametrize("max_rows", [16_384, 256])
def test_what_is_served_stays_near_the_mle(click_rate, max_rows):
    history = traffic.events(12_000, click_rate)
    bandit = Bandit(Settings(max_rows=max_rows))
    for start in range(0, len(history), 20):
        bandit.learn(history[start : start + 20])
        if start in (200, 5000, 11_980):
            assert Exact(bandit, history[: start + 20]).gap(bandit, traffic.requests()) < 0.25


def test_clicks_that_come_after_their_impressions_were_folded_still_give_the_right_rates():
    history = traffic.late(traffic.events(10_000, 0.02))
    bandit = traffic.taught(history, Settings(max_rows=256))
    assert model_of(bandit).data.fold.shown.sum() > 5000
    assert Exact(bandit, history).gap(bandit, traffic.requests()) < 0.5


def test_the_folded_loss_has_the_gradient_that_newton_uses():
    model = model_of(traffic.taught(traffic.events(3000), Settings(max_rows=64)))
    rng = np.random.default_rng(0)
    problem = model.problem(model.all_rows())

    def direction(size):
        made = Weights(*(rng.normal(0, size, part.shape) for part in problem.weights))
        made.levels[:2] = made.effects[0] = 0
        return made

    problem = problem.moved(direction(0.03))
    posterior = problem.linearised()
    step = posterior.step(problem.owners)
    slope = (problem.moved(step.times(1e-5)).loss() - problem.moved(step.times(-1e-5)).loss()) / 2e-5
    assert slope == pytest.approx(-posterior.decrement, rel=1e-5)


def test_every_event_moves_the_next_answer():
    history, request = traffic.events(5000), traffic.requests(1)
    bandit = traffic.taught(history)
    shown = Event(request[0][0], "ad-0", traffic.ARMS.features(0), 5000.0)
    before = traffic.scores(bandit, request)
    bandit.learn([shown])
    unclicked = traffic.scores(bandit, request)
    bandit.learn([shown._replace(shown=False, clicked=True)])
    assert unclicked.standard_error[0, 0] < before.standard_error[0, 0]
    assert (
        unclicked.click_rate[0, 0]
        < before.click_rate[0, 0]
        < traffic.scores(bandit, request).click_rate[0, 0]
    )


def test_the_bonus_has_two_terms():
    unit, found = (traffic.scores(traffic.taught(traffic.events(500), Settings(radius=c))) for c in (1, 3))
    slope = np.exp(found.log_odds) / (1 + np.exp(found.log_odds)) ** 2
    width = 3 * unit.first_order / slope
    np.testing.assert_allclose(found.first_order, slope * width)
    np.testing.assert_allclose(found.second_order, slope * width**2 / 2)
