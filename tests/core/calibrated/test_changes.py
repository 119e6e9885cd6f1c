from dataclasses import replace

import numpy as np
import pytest

from logucb_core import Bandit, Event, Features, Settings
from logucb_core.features import NO_FEATURES
from logucb_core.simulation import WORLDS, BanditAgent, play
from tests.support import traffic
from tests.support.exact import Exact, model_of


def feed(bandit, rates, per_step=lambda step: 100, delay=0):
    """One ad, a step a second, at each step's click rate. Each click is reported `delay` steps late."""
    rng, pending = np.random.default_rng(0), {}
    for step, rate in enumerate(rates):
        shown = Event(NO_FEATURES, "a", NO_FEATURES, float(step))
        pending[step + delay] = [shown._replace(shown=False, clicked=True)] * rng.binomial(
            per_step(step), rate
        )
        bandit.learn([shown] * per_step(step))
        bandit.learn(pending.pop(step, []))
    return bandit


@pytest.mark.parametrize("delay", [0, 20])
def test_a_fall_is_noticed_and_the_estimate_follows(delay):
    rates = [0.1] * 150 + [0.02] * 150
    bandit = feed(Bandit(), rates, delay=delay)
    assert bandit.info().changes_detected >= 1
    assert bandit.top_arms()[0].click_rate < 0.03
    assert feed(Bandit(Settings(detect_changes=False)), rates, delay=delay).top_arms()[0].click_rate > 0.05


def test_a_burst_of_traffic_with_late_clicks_is_no_change():
    bandit = feed(Bandit(), [0.1] * 200, lambda step: 1000 if 100 <= step < 110 else 50, delay=30)
    assert bandit.info().changes_detected == 0


def test_a_poor_new_arm_is_no_change():
    history = [Event(NO_FEATURES, "good", NO_FEATURES, clicked=i % 10 == 0) for i in range(3000)]
    history += [Event(NO_FEATURES, "poor", NO_FEATURES, clicked=i % 200 == 0) for i in range(3000)]
    assert traffic.taught(history, step=500).info().changes_detected == 0


def test_an_outage_in_reporting_discounts_the_past_only_once():
    assert feed(Bandit(), [0.1] * 100 + [0] * 300).info().changes_detected == 1


def test_alarms_at_a_daily_rhythm_die_out():
    day = [0.1] * 20 + [0.04] * 20
    # A night holds at most 45 nats of evidence, which a threshold of 8 passes after three doublings.
    assert 1 <= feed(Bandit(), day * 20).info().changes_detected <= 3


def test_a_late_click_is_discounted_with_its_impression():
    bandit = feed(Bandit(), [0.1] * 100 + [0.01] * 20)
    ((_, factor),) = model_of(bandit).discounts
    click = Event(NO_FEATURES, "a", NO_FEATURES, 50.0, False, True)
    assert model_of(bandit).add([click, click._replace(time=119.0)]).clicked.tolist() == [factor, 1]


def test_a_steady_world_raises_no_alarm():
    bandit = Bandit()
    play(replace(WORLDS["ads"], click_rate=0.1, rounds=30_000), BanditAgent(bandit), seed=0)
    assert bandit.info().changes_detected == 0


def test_an_effect_that_peaks_is_learned_and_survives_folding():
    rng = np.random.default_rng(0)
    ages = np.append(rng.uniform(30, 50, 3000), rng.uniform(15, 75, 7000))
    clicks = rng.random(len(ages)) < 0.1 * np.exp(-(((ages - 40) / 20) ** 2))
    history = [
        Event(Features({"age": a}), "ad-0", NO_FEATURES, clicked=c) for a, c in zip(ages, clicks, strict=True)
    ]
    bandit = traffic.taught(history, Settings(max_rows=2048, detect_changes=False))
    asked = [(Features({"age": age}), traffic.Arms(["ad-0"])) for age in (20.0, 40.0, 60.0)]
    np.testing.assert_allclose(
        traffic.scores(bandit, asked).click_rate.ravel(), [0.037, 0.1, 0.037], rtol=0.25
    )
    assert Exact(bandit, history).gap(bandit, asked) < 1


def test_the_click_rate_allows_for_clicks_that_are_on_their_way():
    found = feed(Bandit(), [0.1] * 200, delay=50).choose(None, ["a"], np.random.default_rng(0))
    assert found.click_rate == pytest.approx(0.1, rel=0.06)
    assert 1 / (1 + np.exp(-found.scores.log_odds[0])) == pytest.approx(0.075, rel=0.06)


def test_no_allowance_is_made_once_rewards_have_come_in_bulk():
    history = [Event(NO_FEATURES, "a", NO_FEATURES, float(i), clicked=i % 10 == 0) for i in range(5000)]
    bandit = traffic.taught(traffic.late(history))
    assert bandit.choose(None, ["a"], np.random.default_rng(0)).click_rate == pytest.approx(0.1, rel=0.02)
