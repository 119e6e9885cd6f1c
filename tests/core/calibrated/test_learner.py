import threading

import numpy as np
import pytest

from logucb_core import Bandit, Event, Features, InputError, Settings
from logucb_core.calibrated.fitting import scheduler
from logucb_core.calibrated.fitting.online_fit import OnlineFit
from logucb_core.calibrated.fitting.posterior import Posterior
from logucb_core.features import NO_FEATURES
from tests.support import traffic
from tests.support.exact import candidates, model_of


def assert_same(one, other):
    for mine, theirs in zip(traffic.scores(one), traffic.scores(other), strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=1e-8)
    assert one.info().constraints_held == other.info().constraints_held
    assert (one.info().impressions, one.info().clicks) == (other.info().impressions, other.info().clicks)


@pytest.mark.parametrize("settings", [Settings(), Settings(max_rows=512, half_life=3000)])
def test_estimates_depend_on_the_events_and_not_on_questions_threads_or_restarts(settings):
    history = traffic.events(6000, 0.01)
    history[3000:] = [
        e._replace(context=Features(e.context.numeric, {**e.context.categorical, "page": str(i % 20)}))
        for i, e in enumerate(history[3000:])
    ]
    quiet, busy, restarted = Bandit(settings), Bandit(settings), Bandit(settings)
    threads, restarts_in_a_plan = [], 0
    for start in range(0, len(history), 20):
        for bandit in (quiet, busy, restarted):
            bandit.learn(history[start : start + 20])
        traffic.scores(busy, traffic.requests(1))
        if work := busy.background_work():
            threads.append(threading.Thread(target=work))
            threads[-1].start()
        if start % 280 == 0:
            restarts_in_a_plan += restarted.state().values["plan"] is not None
            restarted = Bandit.from_bytes(restarted.to_bytes(), settings)
    for thread in threads:
        thread.join()
    assert threads
    assert restarts_in_a_plan
    assert_same(quiet, busy)
    assert_same(quiet, restarted)


def test_an_endless_turnover_of_arms_and_contexts_takes_bounded_memory():
    rng = np.random.default_rng(0)
    bandit, sizes = Bandit(Settings(max_rows=256, max_arms=64, max_tail_entries=1000)), []
    for batch in range(200):
        ads = [f"ad-{batch}-{i}" for i in range(5)] + ["evergreen"] * 5
        clicked = rng.random(100) < np.tile([0.02] * 5 + [0.1] * 5, 10)
        users = [Features({"x": rng.normal()}, {"user": f"u{batch}-{i}"}) for i in range(100)]
        bandit.learn(
            Event(u, ad, NO_FEATURES, clicked=c) for u, ad, c in zip(users, ads * 10, clicked, strict=True)
        )
        sizes.append(len(bandit.to_bytes()))
    assert max(sizes[150:]) < 1.2 * max(sizes[50:100])
    assert bandit.info().arms < 150
    assert bandit.info().impressions == 20_000
    found = bandit.choose({"x": 0.0}, ["evergreen", "ad-0-0"], rng).scores.click_rate
    assert found[0] == pytest.approx(0.1, rel=0.15)
    assert found[1] == pytest.approx(0.02, rel=0.35)


def test_a_late_click_weighs_what_its_impression_now_does():
    history, settings = traffic.events(3000), Settings(half_life=1000, detect_changes=False)
    prompt, late = (
        model_of(traffic.taught(h, settings)).all_rows() for h in (history, traffic.late(history))
    )
    assert late.clicked.sum() / late.shown.sum() == pytest.approx(prompt.clicked.sum() / prompt.shown.sum())


def test_forgetting_survives_a_long_silence():
    bandit = traffic.taught(traffic.events(2000, 0.3), Settings(half_life=10, max_rows=64))
    bandit.learn([traffic.events(1)[0]._replace(time=1e9, clicked=False)])
    assert bandit.info().numerical_failures == 0
    assert traffic.scores(bandit).standard_error.min() > 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arm_id": ""}, r"events\[1\].arm_id"),
        ({"time": float("nan")}, "finite time"),
        ({"weight": 0}, "weight"),
        ({"context": {"a": 1}}, "must be Features"),
        ({"context": Features({"a": float("inf")})}, r"events\[1\].context.numeric\['a'\]"),
        ({"arm": Features(vector=np.float32([1, np.nan]))}, r"events\[1\].arm.vector\[1\]"),
        ({"arm": Features(vector=np.float32([1, 2, 3]))}, "has length 3"),
    ],
)
def test_one_bad_event_keeps_all_of_its_call_out(change, message):
    good = Event(NO_FEATURES, "a", Features(vector=np.float32([1, 2])))
    bandit = Bandit()
    before = bandit.to_bytes()
    with pytest.raises(InputError, match=message):
        bandit.learn([good, good._replace(**change)])
    assert bandit.to_bytes() == before
    bandit.learn([good._replace(arm=Features(vector=np.float32([1])))])


def test_a_numerical_failure_keeps_the_last_good_estimate_and_loses_no_event(monkeypatch):
    history = traffic.events(3000)
    bandit = traffic.taught(history[:2000], Settings(detect_changes=False))
    refitted = model_of(bandit).copy()
    refitted.data.fresh = []
    last_good, _ = OnlineFit(refitted).predict(candidates(refitted, traffic.requests()))

    def fail(*_):
        raise np.linalg.LinAlgError

    with monkeypatch.context() as patch:
        patch.setattr(Posterior, "update", fail)
        patch.setattr(scheduler, "refit", fail)
        bandit.learn([event._replace(arm_id="new") for event in history[2000:2100]])
        bandit.learn(history[2100:2200])
        assert bandit.info().numerical_failures > 0
        np.testing.assert_allclose(traffic.scores(bandit).log_odds.ravel(), last_good, atol=1e-3)
        assert np.isfinite(bandit.choose({}, ["new"], np.random.default_rng(0)).bonus)
    bandit.learn(history[2200:])
    assert sum(arm.impressions for arm in bandit.top_arms()) == 3000


def test_the_tail_goes_on_learning_through_a_numerical_failure(monkeypatch):
    rng = np.random.default_rng(0)
    sites, clicks = rng.integers(300, size=2000), (rng.random(2000) < 0.05).tolist()
    history = [
        Event(Features.of({"site": f"s{site}"}), "old", NO_FEATURES, clicked=click)
        for site, click in zip(sites, clicks, strict=True)
    ]
    bandit = traffic.taught(history)

    def fail(*_):
        raise np.linalg.LinAlgError

    with monkeypatch.context() as patch:
        patch.setattr(Posterior, "update", fail)
        patch.setattr(scheduler, "refit", fail)
        bandit.learn(history[:10])
        before = bandit.info()
        bandit.learn([Event(Features.of({"site": "new"}), "new", NO_FEATURES, clicked=True)] * 5)
        assert before.numerical_failures
        # The site alone and with the arm, and the arm's own entry.
        assert bandit.info().tail_entries == before.tail_entries + 3
    bandit.learn(history[:1000])
    assert {arm.arm_id: arm.impressions for arm in bandit.top_arms()} == {"old": 3010, "new": 5}


def test_top_arms_match_the_observed_rates():
    history = traffic.events(10_000)
    top = traffic.taught(history, Settings(max_rows=256)).top_arms(3)
    assert [arm.click_rate for arm in top] == sorted((arm.click_rate for arm in top), reverse=True)
    for arm in top:
        clicks = [event.clicked for event in history if event.arm_id == arm.arm_id]
        assert (arm.impressions, arm.clicks) == (len(clicks), sum(clicks))
        assert arm.low < np.mean(clicks) < arm.high < 2 * arm.low
    assert Bandit().top_arms() == []


@pytest.mark.parametrize("half_life", [None, 300])
def test_no_refit_comes_unannounced_and_few_calls_announce_one(half_life):
    history = traffic.events(9000, click_rate=0.01)
    history = [event._replace(time=event.time + 500 * (i // 2000)) for i, event in enumerate(history)]
    bandit, announced = Bandit(Settings(half_life=half_life, max_rows=256)), 0
    progress = bandit._learner._scheduler.progress
    for start in range(0, len(history), 2):
        events, refits = history[start : start + 2], progress.refits
        may = bandit.may_refit(events)
        for event in events:
            bandit.learn([event])
        assert may or progress.refits == refits
        announced += may
    assert progress.refits > 20
    assert announced < 0.2 * len(history) / 2
