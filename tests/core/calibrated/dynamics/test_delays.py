import numpy as np
import pytest

from logucb_core import Bandit, Event, Settings
from logucb_core.features import NO_FEATURES
from tests.support import traffic
from tests.support.moving import click_rates, fed, scores, steps


def test_the_click_rate_counts_clicks_that_are_on_their_way():
    assert click_rates(fed(steps([0.1] * 200, delay=50)), 1) == pytest.approx(0.1, rel=0.07)


def test_an_arm_whose_clicks_are_slow_is_not_taken_for_a_poor_one():
    bandit = fed(steps([[0.1, 0.08]] * 150, delay=[60, 1]))
    np.testing.assert_allclose(click_rates(bandit, 2), [0.1, 0.08], rtol=0.1)


def test_a_new_arm_is_not_blamed_for_clicks_that_have_not_had_time_to_come():
    bandit = fed(steps([[0.1, np.nan]] * 100 + [[np.nan, 0.1]] * 60, delay=30))
    np.testing.assert_allclose(click_rates(bandit, 2), 0.1, rtol=0.15)


def test_impressions_whose_clicks_are_awaited_narrow_the_bonus():
    history = steps([[0.1, np.nan]] * 150 + [[0.1, 0.1]] * 8, delay=30)
    before, after = (scores(fed(part), 2) for part in (history[:150], history))
    assert after.first_order[1] < before.first_order[1] / 2


def test_rewards_that_all_come_at_the_end_give_the_plain_rate():
    history = [Event(NO_FEATURES, "ad-0", NO_FEATURES, float(i), clicked=i % 10 == 0) for i in range(5000)]
    assert click_rates(traffic.taught(traffic.late(history)), 1) == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("settings", [Settings(), Settings(max_rows=64)], ids=["exact", "folded"])
def test_after_a_backlog_the_model_is_where_it_would_have_been(settings):
    prompt = steps([[0.1, 0.06, 0.03]] * 110, delay=1)
    held_up = [[event for event in events if event.shown] for events in prompt[60:100]]
    backlog = [event for events in prompt[60:100] for event in events if event.clicked]
    late, usual = (
        scores(fed(history, settings), 3)
        for history in ([*prompt[:60], *held_up, backlog, *prompt[100:]], prompt)
    )
    assert (np.abs(late.log_odds - usual.log_odds) < usual.standard_error).all()
    np.testing.assert_allclose(late.standard_error, usual.standard_error, rtol=0.1)


def test_an_outage_costs_the_arm_that_has_the_traffic_none_of_its_past():
    rates = [[0.1, 0.05]] * 3 + [[0.1, np.nan]] * 100 + [[0, np.nan]] * 10 + [[0, 0]] * 10
    bandit = fed(steps(rates))
    assert bandit._learner.model.data.clicked == pytest.approx(bandit.info().clicks)
    assert scores(bandit, 2).first_order.max() < 0.2 * click_rates(bandit, 2).max()


def test_restarts_change_nothing_while_arms_age_out():
    settings, restarted = Settings(max_arms=16), Bandit(Settings(max_arms=16))
    history = steps(np.where(np.arange(120)[:, None] // 3 == np.arange(40), 0.1, np.nan), delay=10)
    for events in history:
        restarted = Bandit.from_bytes(fed([events], bandit=restarted).to_bytes(), settings)
    np.testing.assert_allclose(scores(restarted, 40), scores(fed(history, settings), 40), rtol=1e-6)


def test_a_state_opens_while_a_refit_is_under_way_and_arms_have_come_since():
    rates = np.where(np.arange(-59, 31).clip(0)[:, None] == np.arange(31), 0.1, np.nan)
    history, planned = steps(rates, delay=10), 0
    bandit = fed(history[:60], Settings(half_life=20))
    for events in history[60:]:
        for part in (events[::2], events[1::2]):
            state = fed([part], bandit=bandit).state()
            planned += bool(state.values["plan"] and state.values["plan"]["later"])
            np.testing.assert_allclose(scores(Bandit(bandit.settings, state), 31), scores(bandit, 31))
    assert planned
