"""Clicks that come after their impressions were folded, checked against an exact fit of every event."""

import numpy as np
import pytest

from logucb_core import Arms, Bandit, Event, Features, Settings
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.design import Weights
from tests.support import traffic
from tests.support.exact import Exact, model_of

PLAIN = Arms.of(list("abcd"))
DESCRIBED = Arms.of({arm_id: {"size": "sml"[i % 3], "bid": float(i)} for i, arm_id in enumerate("abcd")})
each_kind_of_arm = pytest.mark.parametrize("arms", [PLAIN, DESCRIBED], ids=["plain", "described"])
SITES = [{"site": site} for site in ("hot", "site-0", "site-1")]


def history_of(count, context, rate, arms=PLAIN):
    """`context` takes a generator and the share of the history gone. A number makes every row distinct."""
    rng, events = np.random.default_rng(0), []
    for time in range(count):
        user, arm = context(rng, time / count), int(rng.integers(len(arms)))
        features, clicked = Features.of({**user, "noise": rng.normal()}), rng.random() < rate(user, arm)
        events.append(Event(features, arms.ids[arm], arms.features(arm), float(time), True, bool(clicked)))
    return events


def worst_error(history, contexts, arms=PLAIN, step=50, max_rows=64):
    """The largest distance of the served log-odds from the exact ones, if every click comes last."""
    late = traffic.late(history)
    bandit = traffic.taught(late, Settings(max_rows=max_rows, detect_changes=False), step)
    assert model_of(bandit).data.fold.shown.sum() > len(history) / 3
    assert bandit.info().numerical_failures == 0
    requests = [(Features.of({**context, "noise": 0.0}), arms) for context in contexts]
    exact = Exact(bandit, late)
    expected = np.array([exact.candidates(request) @ exact.theta for request in requests])
    return np.abs(traffic.scores(bandit, requests).log_odds - expected).max()


def visiting(rng, gone):
    return {"site": "hot" if 0.2 < gone < 0.3 else f"site-{rng.integers(4)}"}


def hot_rate(user, arm):
    return (0.2 if arm == 0 else 0.08) if user.get("site") == "hot" else 0.01


@each_kind_of_arm
@pytest.mark.parametrize("step", [50, 6000], ids=["streamed", "in bulk"])
def test_a_value_that_came_and_went_before_its_first_click(arms, step):
    assert worst_error(history_of(6000, visiting, hot_rate, arms), SITES, arms, step) < 0.3


def test_the_same_with_the_default_number_of_rows():
    assert worst_error(history_of(30_000, visiting, hot_rate), SITES, max_rows=Settings().max_rows) < 0.3


def test_a_value_that_is_never_clicked():
    history = history_of(6000, visiting, lambda user, _: 0 if user["site"] == "hot" else 0.1)
    assert worst_error(history, SITES) < 0.3


@pytest.mark.parametrize("largest", [1, 3], ids=["flag", "count"])
def test_a_number_that_is_mostly_zero(largest):
    history = history_of(
        6000,
        lambda rng, gone: {"visits": int(rng.integers(largest) + 1) * (0.2 < gone < 0.3)},
        lambda user, _: 0.01 * 15 ** (user["visits"] / largest),
    )
    assert worst_error(history, [{"visits": 0}, {"visits": 1}]) < 0.3


def test_features_that_repeat_each_other():
    def user(site):
        return {"site": f"site-{site}", "copy": f"copy-{site}", "owner": f"owner-{site // 2}"}

    history = history_of(
        6000,
        lambda rng, _: user(rng.integers(12)),
        lambda user, arm: 0.15 if user["site"] == f"site-{arm}" else 0.01,
    )
    assert worst_error(history, map(user, range(6))) < 0.3


@each_kind_of_arm
def test_values_too_rare_to_interact_with_arms(arms):
    def context(rng, _):
        rare = rng.random() < 0.03
        return {"site": rng.choice(["hot", "x", "y", "z"]).item() if rare else f"site-{rng.integers(4)}"}

    history = history_of(15_000, context, lambda user, _: 0.15 if user["site"] == "hot" else 0.01, arms)
    assert worst_error(history, SITES, arms) < 0.45


@each_kind_of_arm
def test_a_value_that_gains_its_interactions_after_it_was_folded(arms):
    def context(rng, gone):
        return {"site": "hot" if gone > 0.1 and rng.random() < 0.012 else f"site-{rng.integers(4)}"}

    history = history_of(30_000, context, lambda user, _: 0.3 if user["site"] == "hot" else 0.1, arms)
    assert worst_error(history, SITES, arms) < 0.4


def test_arms_that_have_no_block(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_BLOCKS", 2)
    assert worst_error(history_of(6000, visiting, hot_rate), SITES) < 0.5


def test_weights_that_change_no_row_do_not_change_the_fold(monkeypatch):
    """Raising every site alike does nothing, even after a long move, when arms saw very different sites."""
    monkeypatch.setattr(tuning, "MAX_BLOCKS", 2)
    history = history_of(3000, lambda rng, _: {"site": f"site-{rng.integers(6)}"}, hot_rate)
    history = [e for e in history if int(e.context.categorical["site"][-1]) <= 2 + "abcd".index(e.arm_id)]
    model = model_of(traffic.taught(history, Settings(max_rows=64)))
    problem, context = model.problem(model.all_rows()), model.encoder.layout.context
    sites = np.flatnonzero([name == "site" for _, name, _ in context.columns])
    step, alike = problem.weights.times(0.0), problem.weights.times(0.0)
    step.shared[1 + sites] = np.linspace(-2, 2, len(sites))
    alike.shared[1 + sites], alike.shared[0] = 5, 5 * (context.centre[sites].sum() - 1)
    moved = problem.moved(step)
    np.testing.assert_allclose(moved.moved(alike).fold.log_odds, moved.fold.log_odds, atol=0.01)


@pytest.mark.parametrize("max_blocks", [2, 512])
def test_a_long_move_keeps_the_curvature_positive_and_can_be_undone(monkeypatch, max_blocks):
    monkeypatch.setattr(tuning, "MAX_BLOCKS", max_blocks)
    model = model_of(traffic.taught(history_of(3000, visiting, hot_rate), Settings(max_rows=64)))
    start, rng = model.problem(model.all_rows()), np.random.default_rng(0)
    step = Weights(*(rng.normal(0, 1, part.shape) for part in start.weights))
    step.levels[:2] = step.effects[0] = 0
    moved = start.moved(step)
    assert np.linalg.eigvalsh(moved.fold.scatter).min() > -1e-9
    assert np.abs(moved.fold.log_odds - start.fold.log_odds).max() > 0.5
    np.testing.assert_allclose(moved.moved(step.times(-1)).fold.log_odds, start.fold.log_odds, atol=0.1)


def test_an_effect_that_peaks_is_learned_and_survives_folding():
    rng = np.random.default_rng(0)
    ages = np.append(rng.uniform(30, 50, 3000), rng.uniform(15, 75, 7000))
    clicks = rng.random(len(ages)) < 0.1 * np.exp(-(((ages - 40) / 20) ** 2))
    history = [
        Event(Features({"age": a}), "ad-0", Features(), clicked=c) for a, c in zip(ages, clicks, strict=True)
    ]
    bandit = traffic.taught(history, Settings(max_rows=2048, detect_changes=False))
    asked = [(Features({"age": age}), Arms(["ad-0"])) for age in (20.0, 40.0, 60.0)]
    np.testing.assert_allclose(
        traffic.scores(bandit, asked).click_rate.ravel(), [0.037, 0.1, 0.037], rtol=0.25
    )
    assert Exact(bandit, history).gap(bandit, asked) < 1


@pytest.mark.parametrize(("count", "rate", "seed"), [(4000, 0.02, 0), (1000, 0.05, 2)])
def test_blocks_pass_among_many_arms_that_have_few_folded_rows(monkeypatch, count, rate, seed):
    monkeypatch.setattr(tuning, "MAX_BLOCKS", 32)
    rng, ids = np.random.default_rng(seed), [f"ad-{i}" for i in range(count)]
    bandit, ring = Bandit(Settings(max_rows=1024)), ids + ids[:50]

    def contexts(size):
        values = rng.integers([3, 6, 5, 12], size=(size, 4)).astype(str).tolist()
        return [Features.of(dict(zip("abcd", row, strict=True))) for row in values]

    for start in range(0, 2 * count, 500):
        shown = zip(contexts(500), ids[start % count :], strict=False)
        bandit.learn([Event(*pair, Features(), clicked=rng.random() < rate) for pair in shown])
    for _ in range(40):
        offers = [Arms(ring[first : first + 50]) for first in rng.integers(count, size=200)]
        decisions = bandit.choose_batch(list(zip(contexts(200), offers, strict=True)), rng)
        bandit.learn([decision.impression(clicked=rng.random() < rate) for decision in decisions])
    assert bandit.info().numerical_failures == 0
    # A standardised indicator lies within one of zero, and so should its mean.
    assert np.abs(model_of(bandit).data.fold.per_arm_centre).max() < 2
    assert np.mean([decision.click_rate for decision in decisions]) == pytest.approx(rate, rel=0.3)
