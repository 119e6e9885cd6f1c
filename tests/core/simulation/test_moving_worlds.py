from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

from logucb_core import SettingsError
from logucb_core.simulation import MOVING_WORLDS, Choices, play, with_nuisance

PAIRED = [name for name in MOVING_WORLDS if not name.startswith("news")]


def short(name, **changes):
    """100 rounds an hour, and a batch an hour."""
    return replace(MOVING_WORLDS[name], **{"rounds": 14_400, "batch_size": 100, "click_rate": 0.1, **changes})


def log_odds(world, seed=1):
    return logit(np.concatenate([batch.click_rates for batch in world.batches(seed)]))


class Recorder:
    """Shows the candidates in turn, and notes the hour by which each round's click was reported."""

    def __init__(self):
        self.reported = {}

    def choose(self, offer, rng):
        rounds = offer.first + np.arange(len(offer.times))
        return Choices(rounds % offer.table.arm_numbers.shape[1], rounds.tolist())

    def learn(self, shown, clicked, now):
        self.reported.update(dict.fromkeys(clicked, round(now / 3600, 6)))


def recorded(world, seed=1):
    run = play(world, agent := Recorder(), seed)
    return run, agent.reported


@pytest.mark.parametrize("name", PAIRED)
def test_a_world_shares_the_calm_worlds_ads_users_and_draws(name):
    calm = "calm-varied" if name.endswith("-varied") else "calm"
    own, other = (next(short(each).batches(5)) for each in (name, calm))
    np.testing.assert_array_equal(own.draws, other.draws)
    np.testing.assert_array_equal(own.offer.times, other.offer.times)
    assert [context for context, _ in own.offer.requests] == [context for context, _ in other.offer.requests]
    assert np.ptp(logit(own.click_rates) - logit(other.click_rates), axis=1).max() < 1e-9


def test_the_baseline_moves_as_stated():
    calm = log_odds(short("calm"))
    daily, sale, halved = (
        np.exp(log_odds(short(name)) - calm)[50::100] for name in ("daily", "sale", "halved")
    )
    assert daily.max() / daily.min() == pytest.approx(3, rel=0.02)
    np.testing.assert_allclose(daily[24:], daily[:-24])
    np.testing.assert_allclose(sale.T, [[1] * 48 + [2] * 24 + [1] * 72] * 10)
    np.testing.assert_allclose(halved.T, [[1] * 48 + [0.5] * 96] * 10)


def test_a_weak_ad_rises_to_the_top():
    odds = log_odds(short("riser"))
    (riser,) = set(odds[4801:].argmax(axis=1))
    before = np.exp(odds[:4800]).mean(axis=0)
    assert before[riser] < np.median(before)


def test_an_outage_loses_clicks_and_a_backlog_brings_them_late():
    (run, calm), (lossy, outage), (_, backlog) = (recorded(short(n)) for n in ("calm", "outage", "backlog"))
    assert set(calm) == set(np.flatnonzero(run.clicked)) == set(np.flatnonzero(lossy.clicked))
    lost = {number for number in calm if 4800 <= number < 6000}
    assert len(lost) > 50
    assert outage == {number: hour for number, hour in calm.items() if number not in lost}
    assert backlog == {**calm, **dict.fromkeys(lost, 60)}


def test_false_clicks_fall_on_one_poor_ad_and_earn_nothing():
    (calm_run, calm), (run, fraud) = recorded(short("calm")), recorded(short("fraud", false_rate=0.5))
    false = np.array(list(set(fraud) - set(calm)))
    assert 15 < len(false) < 45
    assert 4800 <= false.min() <= false.max() < 5400
    (ad,) = set(run.chosen[false])
    assert run.earned[run.chosen == ad].mean() < run.uniform.mean()
    np.testing.assert_array_equal(run.clicked, calm_run.clicked)
    np.testing.assert_array_equal(run.earned, calm_run.earned)


def test_only_the_best_ads_clicks_are_slow():
    run, reported = recorded(short("slow", batch_size=10))
    waits = [[hour - n / 100 for n, hour in reported.items() if n % 10 == ad] for ad in range(10)]
    medians = np.array([np.median(each) for each in waits])[
        np.argsort(run.earned.reshape(-1, 10).mean(axis=0))
    ]
    assert medians[:7].max() < 0.2
    np.testing.assert_allclose(medians[7:], 3, rtol=0.25)


def test_stories_come_and_go_and_fade():
    batches = list(short("news", segments=1).batches(0))
    first, later = batches[0], batches[18]
    assert first.offer.requests[0][1].ids == tuple(f"story-{i}" for i in range(10))
    assert later.offer.requests[0][1].ids == tuple(f"story-{i}" for i in range(4, 14))
    np.testing.assert_allclose(logit(first.click_rates[0, 4:]) - logit(later.click_rates[0, :6]), np.log(2))
    assert batches[-1].offer.table.arm_numbers.max() < short("news").arm_count


@pytest.mark.parametrize("name", [name for name in MOVING_WORLDS if name.endswith("-varied")])
def test_a_seed_draws_a_varied_world(name):
    world = short(name, rounds=1000)
    drawn = [world.for_seed(seed) for seed in range(40)]
    assert drawn[3] == world.for_seed(3) == drawn[3].for_seed(9)
    for field in ("ads", "rounds", "click_rate", *world.draw_fields(np.random.default_rng(0))):
        assert len({getattr(each, field) for each in drawn} - {np.inf}) not in range(1, 8)
    run, _ = recorded(world, 3)
    assert len(run.chosen) == drawn[3].rounds == pytest.approx(drawn[3].rounds_per_second * 6 * 86_400)


@pytest.mark.parametrize("name", ["backlog", "fraud-varied"])
def test_a_nuisance_keeps_what_is_reported(name):
    assert recorded(with_nuisance(short(name), "user-id"))[1] == recorded(short(name))[1]


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [("calm", "days", 0), ("calm", "ads", 1), ("sale", "factor", -1), ("outage", "hours", np.nan)],
)
def test_invalid_fields_are_refused_by_name(name, field, value):
    with pytest.raises(SettingsError, match=field):
        short(name, **{field: value})
