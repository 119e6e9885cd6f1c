import numpy as np
import pytest

from logucb_core import Bandit, Settings
from tests.support.moving import click_rates, fed, scores, steps

RATES = np.array([0.1, 0.06, 0.03])


@pytest.mark.parametrize("delay", [0, 15])
@pytest.mark.parametrize("factor", [0.3, 2.5])
def test_a_jump_of_all_arms_is_followed_and_what_tells_them_apart_is_kept(factor, delay):
    traffic = steps([RATES] * 100 + [factor * RATES] * 40, delay=delay)
    bandit = fed(traffic[:100])
    before = scores(bandit, 3).standard_error
    after = scores(fed(traffic[100:], bandit=bandit), 3)
    np.testing.assert_allclose(after.click_rate, factor * RATES, rtol=0.2)
    assert (after.standard_error < 1.2 * before).all()
    assert bandit.info().changes_detected >= 1


def test_without_detect_changes_the_estimate_is_the_average_of_all_time():
    bandit = fed(steps([RATES] * 50 + [0.2 * RATES] * 50), Settings(detect_changes=False))
    np.testing.assert_allclose(click_rates(bandit, 3), 0.6 * RATES, rtol=0.15)
    assert (bandit.info().changes_detected, bandit.info().baseline) == (0, 1)


@pytest.mark.parametrize("delay", [0, 15])
@pytest.mark.parametrize("settings", [Settings(), Settings(max_rows=64)], ids=["exact", "folded"])
@pytest.mark.parametrize("rate", [0.02, 0.25])
def test_one_arms_jump_is_put_down_to_that_arm(rate, settings, delay):
    now = [0.1] * 4 + [rate]
    bandit = fed(steps([[0.1] * 5] * 120 + [now] * 70, size=30, delay=delay), settings)
    np.testing.assert_allclose(click_rates(bandit, 5), now, rtol=0.3)
    assert bandit.info().baseline == pytest.approx(1, abs=0.15)
    assert bandit.info().numerical_failures == 0


def test_an_arm_that_was_shown_mostly_by_night_is_not_blamed_for_it():
    swing = np.tile(np.repeat([1.5, 0.5], 15), 4)
    rates = np.outer(swing, [0.08, 0.1])
    rates[(swing > 1) & (np.arange(120) % 5 > 0), 1] = np.nan
    traffic = steps(rates, size=200)
    moving, fixed = (click_rates(fed(traffic, Settings(detect_changes=on)), 2) for on in (True, False))
    assert moving[1] / moving[0] == pytest.approx(1.25, rel=0.1)
    assert fixed[1] < fixed[0]


def test_the_click_rate_follows_a_daily_swing_hour_by_hour():
    """Six steps an hour, and 1,000 clicks an hour on average."""
    swing = 1 + 0.5 * np.sin(np.arange(180) * 2 * np.pi / 144)
    bandit, quoted = Bandit(), []
    for events in steps(0.2 * swing, size=830, seconds=600):
        quoted.append(click_rates(bandit, 1)[0])
        bandit.learn(events)
    by_hour = np.reshape(quoted, (-1, 6)).mean(axis=1) / (0.2 * swing).reshape(-1, 6).mean(axis=1)
    np.testing.assert_allclose(by_hour[1:], 1, atol=0.16)
    assert np.abs(by_hour[1:] - 1).mean() < 0.05


def test_an_outage_is_the_baselines_and_leaves_no_trace():
    traffic = steps([RATES] * 60 + [0 * RATES] * 40 + [RATES] * 20)
    bandit = fed(traffic[:100])
    assert bandit.info().baseline < 0.05
    assert bandit.info().surges == ()
    np.testing.assert_allclose(click_rates(fed(traffic[100:], bandit=bandit), 3), RATES, rtol=0.2)


def test_an_arm_that_is_left_unshown_comes_to_deserve_a_trial():
    traffic = steps([[0.1, 0.04]] * 20 + [[0.1, np.nan]] * 500)
    moving, fixed = (scores(fed(traffic, Settings(detect_changes=on)), 2) for on in (True, False))
    assert moving.standard_error[1] > 1.2 * fixed.standard_error[1]
    assert moving.first_order[1] > 1.5 * fixed.first_order[1]


@pytest.mark.parametrize(("size", "delay"), [(25, 0), (25, 100), (1250, 0)])
def test_steady_arms_show_no_jump_whatever_the_batches_and_delays(size, delay):
    rates = [0.02, 0.05, 0.1, 0.2]
    bandit = fed(steps([rates] * (10_000 // size), size, delay))
    assert bandit.info().changes_detected == 0
    assert bandit.info().baseline == pytest.approx(1, abs=0.07)


def test_a_burst_of_traffic_with_late_clicks_is_no_jump():
    bandit = fed(steps([0.1] * 200, [50] * 100 + [1000] * 10 + [50] * 90, delay=30))
    assert bandit.info().changes_detected == 0


def test_a_poor_new_arm_that_takes_all_traffic_is_no_jump():
    bandit = fed(steps([[0.1, np.nan]] * 30 + [[np.nan, 0.01]] * 30))
    rates = click_rates(bandit, 2)
    assert rates[0] == pytest.approx(0.1, rel=0.25)
    assert rates[1] < 0.02


def test_the_curve_of_age_is_learned_from_some_arms_and_foretells_the_next():
    """A story comes every ten hours, and halves in ten."""
    ages = np.arange(125.0)[:, None] - 10 * np.arange(13)
    rates = np.where((ages >= 0) & (ages < 30), 0.2 * 0.5 ** (ages / 10), np.nan)
    found = click_rates(fed(steps(rates, seconds=3600)), 14)
    np.testing.assert_allclose(found[10:13], rates[-1, 10:], rtol=0.35)
    assert found[13] == pytest.approx(0.2, rel=0.35)


@pytest.mark.parametrize(("rate", "named"), [(0.4, ["ad-2"]), (0.04, [])])
def test_a_surge_is_named_and_a_mere_improvement_is_not(rate, named):
    bandit = fed(steps([[0.03, 0.02, 0.01]] * 100 + [[0.03, 0.02, rate]] * 5, seconds=60))
    assert [arm_id for arm_id, _ in bandit.info().surges] == named


def test_a_far_better_arm_is_a_surge_if_it_is_new_and_not_if_it_was_there_from_the_start():
    rates = [[0.03, 0.02, np.nan]] * 50 + [[0.03, 0.02, 0.4]] * 20
    assert [arm_id for arm_id, _ in fed(steps(rates)).info().surges] == ["ad-2"]
    assert fed(steps(rates[50:])).info().surges == ()


def test_when_false_clicks_end_the_arm_falls_back():
    usual = [0.03, 0.02, 0.01]
    bandit = fed(steps([usual] * 60 + [[0.03, 0.02, 0.3]] * 10 + [usual] * 15, seconds=60))
    assert click_rates(bandit, 3).argmax() == 0
    assert bandit.info().surges == ()
