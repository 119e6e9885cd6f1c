import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from logucb_core import Bandit, Event, Settings
from logucb_core.calibrated.fitting.constraints import Constraints
from logucb_core.calibrated.fitting.online_fit import OnlineFit
from logucb_core.calibrated.fitting.refit import refit
from logucb_core.features import NO_FEATURES
from tests.support import traffic
from tests.support.exact import Exact, model_of


def test_the_projection_is_the_nearest_point_in_the_norm_of_the_hessian():
    history = traffic.events(2000)
    bandit = traffic.taught(history)
    model, _ = refit(model_of(bandit), 2000)
    model.fit.constraints = Constraints.empty()
    rows = model.copy().add(history[:12]).by_arm()
    design = model.encoder.design(rows)
    free, whitened = OnlineFit(model).predict(design)
    bounds = np.abs(free) + np.resize([-0.3, 0.02, 1], 12)
    model.fit.constraints = Constraints(rows, bounds, np.ones(12))
    estimate = OnlineFit(model)

    # With log-odds = free + root @ v, the norm of H is the plain norm of v.
    values, vectors = np.linalg.eigh(whitened.covariance(design.arm_indices))
    root = vectors * np.sqrt(values.clip(0))
    limits = LinearConstraint(root, -bounds - free, bounds - free)
    best = minimize(lambda v: v @ v, np.zeros(12), jac=lambda v: 2 * v, constraints=limits, tol=1e-12)
    np.testing.assert_allclose(estimate.predict(design)[0], free + root @ best.x, atol=1e-5)
    assert estimate.projection.active >= 2


def test_a_bound_holds_the_estimate_until_the_data_lets_go():
    shown = Event(NO_FEATURES, "a", NO_FEATURES)
    bandit = traffic.taught([shown._replace(clicked=i % 10 == 0) for i in range(1000)])
    model, _ = refit(model_of(bandit), 0)
    model.fit.constraints = model.fit.constraints._replace(bounds=np.array([2.25]))
    estimate, design = OnlineFit(model), model.encoder.design(model.fit.constraints.rows)
    assert estimate.projection.active == 0
    estimate.add(model.add([shown] * 150))
    assert estimate.predict(design)[0] == pytest.approx(-2.25)
    assert (estimate.projection.active, estimate.projection.count) == (1, 1)
    estimate.add(model.add([shown._replace(shown=False, clicked=True)] * 15))
    assert estimate.predict(design)[0] == pytest.approx(np.log(1 / 9), abs=0.01)
    assert estimate.projection.active == 0


def test_the_bounds_do_not_hold_back_an_ad_that_dies():
    shown = Event(NO_FEATURES, "a", NO_FEATURES)
    history = [shown._replace(clicked=i % 4 == 0) for i in range(4000)] + [shown] * 30_000
    bandit = traffic.taught(history, Settings(detect_changes=False))
    assert bandit.top_arms()[0].click_rate == pytest.approx(1000 / 34_000, rel=0.02)
    assert traffic.taught(history).top_arms()[0].click_rate < 0.002


def test_bounds_are_capped_hold_the_mle_and_survive_a_restart():
    history, settings = traffic.events(3000), Settings(max_constraints=40)
    bandit = traffic.taught(history, settings)
    bounds = bandit._learner.log_odds_bounds(history)
    assert bandit.info().constraints_held == 40
    assert np.isfinite(bounds).sum() >= 40
    exact = Exact(bandit, history)
    assert (np.abs(exact.x @ exact.theta) < bounds).all()
    restarted = Bandit.from_bytes(bandit.to_bytes(), settings)
    np.testing.assert_array_equal(restarted._learner.log_odds_bounds(history), bounds)
    assert traffic.taught(history, Settings(max_constraints=0)).info().constraints_held == 0


def test_the_tightest_bound_of_a_row_is_kept():
    rows = model_of(Bandit()).add(traffic.events(1))
    held = Constraints.empty()
    for room in (3.0, 1.0, 2.0):
        held = held.including(rows, np.array([-4.0]), np.array([room]), limit=10)
    assert held.bounds.tolist() == [5.0]
