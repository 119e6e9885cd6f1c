import warnings
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from logucb_core import (
    Arms,
    Bandit,
    Declarations,
    Event,
    Features,
    FeatureWarning,
    InputError,
    Settings,
    SettingsError,
)

NAMES = {"categorical": ["segment_id"], "tags": ["viewed_ids", "genre_ids"], "ignore": ["debug"]}
DECLARED = Declarations(**NAMES)
ARMS = {"a": {"genre_ids": [1, 2]}, "b": {"genre_ids": [3], "segment_id": 4}, "c": None}
ARMS_AS_TEXT = {"a": {"genre_ids": ["1", "2"]}, "b": {"genre_ids": "3", "segment_id": "4"}, "c": None}


def read(value):
    return DECLARED.read(Features.of(value))


def context(i, as_text=False):
    viewed = list(range(i % 4))
    if as_text:
        return {"segment_id": str(i % 3), "viewed_ids": list(map(str, viewed)), "v": [0.5, i % 2]}
    return {"segment_id": i % 3, "viewed_ids": viewed, "v": [0.5, i % 2], "debug": {"n": i, "v": [0.1]}}


def rates(bandit, as_text=False):
    arms = Arms.of(ARMS_AS_TEXT if as_text else ARMS)
    requests = [(Features.of(context(i, as_text)), arms) for i in range(12)]
    return bandit.distribution(requests, np.random.default_rng(0))[0].click_rate


def teach(bandit, as_text=False):
    arms = Arms.of(ARMS_AS_TEXT if as_text else ARMS)
    for i in range(300):
        event = Event(Features.of(context(i, as_text)), arms.ids[i % 7 % 3], arms.features(i % 7 % 3))
        bandit.learn([event])
        if i % 3 == i % 7 % 3 and i % 2:
            bandit.learn([event._replace(shown=False, clicked=True)])
    return bandit


@pytest.mark.parametrize("value", [3, 3.0, "3", np.int8(3), Decimal("3.0"), [3], [3.0, 3], {3}])
def test_equal_numbers_are_one_category(value):
    assert read({"segment_id": value}) == Features({}, {"segment_id": "3"})


def test_large_integers_stay_exact():
    big, medium = 2**63 + 1, 2**24 + 1
    found = read({"segment_id": big, "viewed_ids": [big, big + 1], "genre_ids": np.array([medium, 1])})
    assert found.categorical == {
        "segment_id": str(big),
        "viewed_ids": (str(big), str(big + 1)),
        "genre_ids": ("1", str(medium)),
    }


def test_fractions_read_alike_alone_and_in_a_list():
    assert read({"viewed_ids": [0.1]}) == read({"viewed_ids": 0.1}) == read({"viewed_ids": "0.1"})


def test_reading_twice_changes_nothing():
    once = read(context(3))
    assert DECLARED.read(once) is once
    assert once.vector.tolist() == [0.5, 1]


def test_a_declared_model_learns_what_one_that_is_given_text_does():
    expected = rates(teach(Bandit(), as_text=True), as_text=True)
    assert np.ptp(expected) > 0.1
    np.testing.assert_allclose(rates(teach(Bandit(Settings(**NAMES)))), expected, rtol=1e-6)


def test_every_way_of_choosing_applies_them():
    bandit, rng = teach(Bandit(Settings(**NAMES))), np.random.default_rng(0)
    batch = bandit.choose_batch([(Features.of(context(i)), Arms.of(ARMS)) for i in range(12)], rng)
    singles = [bandit.choose(context(i), ARMS, rng) for i in range(12)]
    for decisions in (batch, singles):
        np.testing.assert_allclose([d.scores.click_rate for d in decisions], rates(bandit), rtol=1e-6)


def test_they_are_saved():
    stored = Bandit()
    stored.declare(DECLARED)
    for bandit in (teach(stored), teach(Bandit(Settings(**NAMES)))):
        np.testing.assert_allclose(rates(Bandit.from_bytes(bandit.to_bytes())), rates(bandit))


def test_settings_win_for_as_long_as_they_are_given():
    bandit = Bandit(Settings(numeric=["segment_id"], ignore=["x"]))
    bandit.declare(DECLARED)
    assert (bandit.declarations.kinds["segment_id"], bandit.declarations.kinds["genre_ids"]) == (
        "numeric",
        "tags",
    )
    assert Bandit.from_bytes(bandit.to_bytes(), Settings()).declarations == DECLARED


def test_an_arms_matrix_survives():
    arms = DECLARED.read_arms(Arms(["a", "b"], [{"segment_id": 1}, None], vectors=[[1, 2], [3, 4]]))
    assert (arms.features(0).categorical, arms.vectors.tolist()) == ({"segment_id": "1"}, [[1, 2], [3, 4]])


def test_undeclared_lists_are_refused_with_advice():
    bandit, rng = Bandit(), np.random.default_rng(0)
    two = Features.of({"a": [1], "b": [2]})
    with pytest.raises(InputError, match=r"context\['b'\] is a second vector.*`tags`"):
        bandit.choose(two, ["x"], rng)
    with pytest.raises(InputError, match=r"events\[0\].arm\['b'\] is a second vector"):
        bandit.learn([Event(Features(), "x", two)])
    with pytest.raises(InputError, match=r"has length 1; arms\[0\]'s has 2; if 'genre_ids' is a list of ids"):
        bandit.choose({}, ARMS, rng)
    bandit.learn([Event(Features.of({"seen": [1, 2]}), "x", Features())])
    with pytest.raises(InputError, match="if 'seen' is a list of ids, declare it"):
        bandit.choose({"seen": [5]}, ["x"], rng)
    assert "length varies" in bandit.info().feature_warnings[0]
    with pytest.raises(InputError, match=r"has length 2$"):
        bandit.choose({"seen": [0.5]}, ["x"], rng)


def test_a_declared_list_has_the_limit_of_tags():
    with pytest.raises(InputError, match="257 tags"):
        read({"viewed_ids": list(range(257))})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"tags": "viewed_ids"}, "must be a list of feature names"),
        ({"ignore": [3]}, "must be a list of feature names"),
        ({"tags": ["a"], "ignore": ["a"]}, "'a' is in both tags and ignore"),
        ({"tags": ["a"], "policy": "logucb1"}, "applies only with"),
    ],
)
def test_bad_declarations_are_named(values, message):
    with pytest.raises(SettingsError, match=message):
        Settings(**values)


def test_theory_mode_refuses_tags_and_takes_a_named_vector():
    bandit = Bandit(Settings(bonus="theory", dimension=1, norm_bound=1, horizon=100, ignore=["debug"]))
    rng, arms = np.random.default_rng(0), {"a": {"x": [0.5]}}
    assert bandit.choose({"debug": 1}, arms, rng).arm_id == "a"
    for given in (({"t": ["a", "b"]}, arms), ({}, {"a": {"x": [0.5], "t": ["a", "b"]}})):
        with pytest.raises(InputError, match="theory"):
            bandit.choose(*given, rng)
    plain = Bandit(replace(bandit.settings, ignore=()))
    with pytest.raises(InputError, match="must be empty"):
        plain.learn([Event(Features.of({"a": [1], "b": [2]}), "a", Features.of([0.5]))])


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({"segment_id": 3}, "'segment_id' is read as a quantity"),
        ({"user": {"accountId": 3}}, "'user.accountId' is read as a quantity"),
        ({"viewed_ids": [12, 40]}, "'viewed_ids' is a list of integers"),
        ({"created_at": 1_729_501_200_000}, "'created_at' looks like a raw timestamp"),
    ],
)
def test_a_misread_feature_gets_one_warning(features, message):
    bandit, rng = Bandit(), np.random.default_rng(0)
    with pytest.warns(FeatureWarning, match=message) as caught:
        bandit.learn(bandit.choose(features, ["a"], rng).impression() for _ in range(5))
    assert bandit.info().feature_warnings == tuple(str(item.message) for item in caught)
    assert len(caught) == 1


def test_sound_or_declared_features_get_none():
    bandit = Bandit(Settings(categorical=["segment_id"], numeric=["rank_id"]))
    features = {"segment_id": 3, "rank_id": 1, "bid": 2, "paid": 1, "time_on_site": 30, "counts": [3, 4]}
    with warnings.catch_warnings(action="error"):
        bandit.learn([bandit.choose(features, ["a"], np.random.default_rng(0)).impression()])
    assert bandit.info().feature_warnings == ()
