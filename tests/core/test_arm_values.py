"""Ranking by value x click rate, and leaving arms out of a request."""

from decimal import Decimal

import numpy as np
import pytest

from logucb_core import Arms, Bandit, Event, InputError, Settings
from logucb_core.features import NO_FEATURES

ARMS = Arms(["a", "b", "c"])
ranking_policies = pytest.mark.parametrize("policy", ["logucb2", "thompson", "greedy"])


def taught(policy="logucb2", floor=0):
    """The click rates are 40%, 20% and 10%."""
    bandit = Bandit(Settings(policy=policy, floor=floor))
    bandit.learn(
        Event(NO_FEATURES, arm_id, NO_FEATURES, clicked=i % 10 < clicks)
        for i in range(1000)
        for arm_id, clicks in zip(ARMS.ids, (4, 2, 1), strict=True)
    )
    return bandit


def ranked(bandit, arms=ARMS, **options):
    return bandit.rank({}, arms, 3, np.random.default_rng(0), **options)


@ranking_policies
def test_arms_are_ranked_by_value_times_click_rate(policy):
    bandit = taught(policy)
    for values, order in (([1, 1.2, 1.5], "abc"), ([1, 4, 16], "cba"), ([0, 4, 1], "bca")):
        for scale in (1e-300, 1, 1e307):
            scaled = np.multiply(values, scale)
            assert ranked(bandit, values=scaled).arm_ids == list(order)
            assert bandit.choose({}, ARMS, np.random.default_rng(0), values=scaled).arm_id == order[0]


def test_values_change_no_estimate_and_nothing_that_is_learned():
    bandit, rng = taught(), np.random.default_rng(0)
    plain, paid = (bandit.choose({}, ARMS, rng, values=values) for values in (None, [50, 1, 1]))
    np.testing.assert_array_equal(plain.scores, paid.scores)
    assert (plain.value, paid.value, plain.click()) == (1, 50, paid.click())


@ranking_policies
def test_an_arm_worth_nothing_gets_only_the_floor_unless_all_are(policy):
    bandit, rng = taught(policy, floor=0.3), np.random.default_rng(0)
    assert bandit.choose({}, ARMS, rng, values=[0, 0, 1e-9]).probabilities == pytest.approx([0.1, 0.1, 0.8])
    assert bandit.choose({}, ARMS, rng, values=[0, 0, 0]).probabilities == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "values",
    [(1, 4, 16), np.array([1, 4, 16], np.float32), [1, np.int8(4), Decimal(16)], {"c": 16, "b": 4, "z": 9}],
)
def test_values_come_in_any_usual_form(values):
    assert [(d.arm_id, d.value) for d in ranked(taught(), values=values)] == [("c", 16), ("b", 4), ("a", 1)]


def test_a_dict_of_values_names_arms_as_their_list_does():
    assert ranked(Bandit(Settings(floor=0)), [7, 8], values={8: 2}).arm_ids == ["8", "7"]


def test_each_request_of_a_batch_has_its_own_values_or_none():
    values = [[1, 1, 16], None, {"b": 4}]
    decisions = taught().choose_batch([(NO_FEATURES, ARMS)] * 3, np.random.default_rng(0), values=values)
    assert [(d.arm_id, d.value, d.greedy) for d in decisions] == [
        ("c", 16, True),
        ("a", 1, True),
        ("b", 4, True),
    ]


@pytest.mark.parametrize(
    "bad", [-1, -1e-300, float("nan"), float("inf"), 10**400, "2", None, True], ids=lambda v: repr(v)[:8]
)
def test_a_bad_value_is_refused_by_its_arms_name(bad):
    bandit, rng = Bandit(), np.random.default_rng(0)
    for values in ([1.0, bad, 1.0], {"b": bad}):
        with pytest.raises(InputError, match=r"^values has .* for the arm 'b'"):
            bandit.choose({}, ARMS, rng, values=values)
        with pytest.raises(InputError, match=r"^values\[1\] has .* for the arm 'b'"):
            bandit.rank_batch([(NO_FEATURES, ARMS)] * 2, [1, 2], rng, values=[None, values])


@pytest.mark.parametrize("values", [[1, 2], np.ones(4), np.ones((3, 1)), 2.0, "123", {1, 2, 3}])
def test_values_of_the_wrong_shape_are_refused(values):
    with pytest.raises(InputError, match=r"^values (has|must be)"):
        ranked(Bandit(), values=values)


def test_chances_and_values_are_those_of_the_arms_that_are_not_excluded():
    ranking = ranked(taught(floor=0.2), values=[1, 100, 16], exclude={"b", "unknown"})
    assert [(d.arm_id, d.value) for d in ranking] == [("c", 16), ("a", 1)]
    assert ranking[0].arms.ids == ("a", "c")
    np.testing.assert_allclose([d.probabilities for d in ranking], [[0.1, 0.9], [0.9, 0.1]])


@pytest.mark.parametrize(
    "arms",
    [
        {1: {"size": "s"}, 2: {}, 3: {"price": 3.0}},
        {1: {"size": "s"}, 2: {}, 3: {}},
        {1: [1.0, 0.0], 2: [0.0, 1.0], 3: [1.0, 1.0]},
        {1: {"topics": ["x", "y"]}, 2: {"topics": ["y"]}, 3: {"shop": 12, "ids": [4, 5]}},
    ],
)
def test_excluding_an_arm_is_the_same_as_not_offering_it(arms):
    bandit, rng = Bandit(Settings(tags=["ids"])), np.random.default_rng(0)
    bandit.learn(e for _ in range(40) for e in bandit.rank({}, arms, 2, rng).impressions(clicked={0}))
    one, other = ranked(bandit, arms, exclude=[1]), ranked(bandit, {key: arms[key] for key in (2, 3)})
    np.testing.assert_array_equal(one[0].scores, other[0].scores)
    np.testing.assert_equal(*([tuple(event) for event in ranking.impressions()] for ranking in (one, other)))


def test_excluding_every_arm_or_giving_one_id_as_text_is_refused():
    with pytest.raises(InputError, match="every arm is excluded"):
        ranked(Bandit(), exclude=iter("abc"))
    with pytest.raises(InputError, match="must be a list of ids"):
        ranked(Bandit(), exclude="a")
