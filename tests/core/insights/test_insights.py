"""Against a world whose effects are known."""

import numpy as np
import pytest
from scipy.special import expit

from logucb_core import Bandit, Event, Features, Settings
from logucb_core.insights import contributions, feature_importance, segments

COLOURS = {f"ad-{i}": ["red", "blue"][i % 2] for i in range(8)}


def event(rng):
    """Mobile adds 1 for every arm, red adds 0.8, and each country and the old add 1.5 for one arm."""
    country, device = str(rng.choice(["FR", "US"])), str(rng.choice(["mobile", "desktop"]))
    age, arm = int(rng.integers(18, 78)), f"ad-{rng.integers(8)}"
    favourite = (country, arm) in [("FR", "ad-0"), ("US", "ad-2")]
    log_odds = -3 + (device == "mobile") + 0.8 * (COLOURS[arm] == "red") + 1.5 * favourite
    context = {"country": country, "device": device, "age": age, "user": f"u{rng.integers(10**6)}"}
    clicked = bool(rng.random() < expit(log_odds))
    return Event(Features.of(context), arm, Features.of({"colour": COLOURS[arm]}), clicked=clicked)


@pytest.fixture(scope="module")
def learned():
    rng, bandit = np.random.default_rng(0), Bandit()
    events = [event(rng) for _ in range(8000)]
    for start in range(0, 8000, 1000):
        bandit.learn(events[start : start + 1000])
    return bandit, events[-500:]


def test_importance_recovers_the_spread_of_each_effect_and_tells_which_change_the_choice(learned):
    before = learned[0].to_bytes()
    found = {feature.name: feature for feature in feature_importance(*learned)}
    # An effect of size b on half of the traffic has a standard deviation of b / 2.
    assert found["device"].effect == pytest.approx(0.5, abs=0.12)
    assert found["country"].effect == pytest.approx(0.75 * (2 / 8) ** 0.5, abs=0.12)
    assert found["device"].choice_effect < 0.4 * found["country"].choice_effect
    assert (found["colour"].source, found["colour"].effect > 0.2) == ("arm", True)
    assert max(found["age"].effect, found["user"].effect) < 0.15
    assert learned[0].to_bytes() == before


def test_segments_name_each_countrys_favourite_and_no_user(learned):
    found = segments(*learned)
    best = {(s.feature, s.value): s.arms[0] for s in found}
    assert {s.feature for s in found} == {"country", "device", "age"}
    assert [round(s.share, 1) for s in found if s.feature == "age"] == [0.3] * 3
    assert any(value.startswith("18 to 3") for _, value in best)
    bandit, events = learned
    shown = [e for e in events if e.arm_id in ("ad-0", "ad-1", "ad-2")]
    best = {s.value: s.arms[0] for s in segments(bandit, shown, ["country"])}
    assert (best["FR"].arm_id, best["US"].arm_id) == ("ad-0", "ad-2")
    assert best["FR"].low < expit(np.array([-0.7, 0.3])).mean() < best["FR"].high


def test_contributions_are_each_values_distance_from_the_usual(learned):
    bandit, events = learned
    arms = {"ad-0": {"colour": "red"}, "ad-2": {"colour": "red"}, "new": None}
    found = contributions(bandit, {"country": "FR", "device": "desktop", "age": 40}, arms, events)
    moves = {arm: {item.name: item.log_odds for item in items} for arm, items in found.items()}
    assert moves["ad-0"]["country"] == pytest.approx(0.75, abs=0.25)
    assert moves["ad-2"]["country"] == pytest.approx(-0.75, abs=0.25)
    assert moves["ad-0"]["device"] == pytest.approx(-0.5, abs=0.2)
    assert moves["ad-0"]["colour"] > 0.15
    assert "colour" not in moves["new"]
    assert found["ad-0"][-1].name == "age"


def test_vectors_tags_and_declared_names_are_features_too():
    rng, bandit, events = (
        np.random.default_rng(1),
        Bandit(Settings(categorical=("plan",), ignore=("id",))),
        [],
    )
    for i in range(1500):
        vector = rng.normal(size=2)
        context = {"plan": i % 2, "id": i, "likes": ["golf", "jazz"][: 1 + i % 3 // 2], "v": vector.tolist()}
        events.append(Event(Features.of(context), "a", Features(), clicked=rng.random() < expit(vector[0])))
    bandit.learn(events)
    names = [feature.name for feature in feature_importance(bandit, events)]
    assert (names[0], set(names)) == ("(vector)", {"(vector)", "plan", "likes"})
    assert {s.value for s in segments(bandit, events)} == {"0", "1", "golf", "jazz"}
    moved = contributions(bandit, {"v": [2.0, 0.0], "id": 1}, ["a"], events)["a"]
    assert [(item.name, item.log_odds > 1) for item in moved] == [("(vector)", True)]


def test_an_empty_bandit_has_nothing_to_say():
    assert feature_importance(Bandit(), []) == segments(Bandit(), []) == []
    assert contributions(Bandit(), {"a": "b"}, ["x"]) == {"x": [("a", "context", 0.0)]}
