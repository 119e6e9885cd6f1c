import numpy as np
import pytest

from logucb_core import Arms, Event, Features, Settings
from logucb_core.calibrated.fitting.overlap import Overlap
from logucb_core.calibrated.scoring.radius import radius_shares
from logucb_core.features import NO_FEATURES
from tests.support import traffic
from tests.support.exact import Exact, model_of


def history(segments, count=3000, ads=6, click_rate=0.02):
    rng = np.random.default_rng(0)
    users = [Features(categorical={"segment": f"s{i}"}) for i in range(segments)]
    draws = rng.integers(segments, size=count), rng.integers(ads, size=count), rng.random(count) < click_rate
    return users, [
        Event(users[u], f"ad-{a}", NO_FEATURES, clicked=bool(c)) for u, a, c in zip(*draws, strict=True)
    ]


def radii(bandit, requests):
    found = traffic.scores(bandit, requests)
    return found.first_order / (found.click_rate * (1 - found.click_rate) * found.standard_error)


@pytest.mark.parametrize("segments", [3, 6, 12])
def test_overlap_is_about_one_over_the_directions_that_contexts_span(segments):
    found = Overlap.of(model_of(traffic.taught(history(segments)[1])))
    assert found.shared == pytest.approx(1 / (segments - 1), rel=0.1)
    assert found.effects == pytest.approx(2 / (segments - 1) ** 1.5, rel=0.15)


def test_the_radius_follows_the_mean_squared_covariance_with_the_arms_own_traffic():
    users, events = history(4, count=6000, ads=24)
    bandit, arms = traffic.taught(events, Settings(detect_changes=False)), Arms(f"ad-{i}" for i in range(24))
    exact, requests = Exact(bandit, events), [(user, arms) for user in users]
    rows = np.stack([exact.candidates(request) for request in requests], axis=1)
    covariances = rows @ np.linalg.inv(exact.hessian(exact.theta)) @ rows.mT
    information_values = np.mean(covariances**2, axis=2) / covariances.diagonal(0, 1, 2)
    np.testing.assert_allclose(
        radii(bandit, requests), 2 * np.sqrt(np.log1p(11 * information_values.T)), rtol=0.12
    )


def test_an_arm_that_is_seldom_a_candidate_gets_less_but_never_under_a_fifth():
    request = history(1)[0][0], Arms(["x", "y"])
    few, many, countless = (
        radii(traffic.taught(history(1, ads=ads)[1], Settings(radius=1)), [request]) for ads in (2, 40, 2000)
    )
    assert (few > 2 * many).all()
    assert (many > countless).all()
    np.testing.assert_allclose(countless, 0.2)


def test_the_radius_grows_with_the_clicks_so_that_no_arm_is_given_up_for_good():
    model = model_of(traffic.taught(history(1)[1]))
    parts, found = np.array([0, 0.05, 0]).repeat(6).reshape(3, 1, 6), []
    for model.data.clicked in (100, 3000, 1e5, 1e7):
        found.append(radius_shares(model, Overlap.of(model), parts, parts.sum(axis=0)).max())
    assert found[0] == found[1] < found[2] < found[3]


def test_a_batch_gets_the_radii_of_its_requests_one_by_one():
    bandit, requests = traffic.taught(traffic.events(2000)), traffic.requests(60)
    one_by_one = np.vstack([radii(bandit, [request]) for request in requests])
    np.testing.assert_allclose(radii(bandit, requests), one_by_one)
    np.testing.assert_allclose(radii(bandit, requests[:3]), one_by_one[:3])
