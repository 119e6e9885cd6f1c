"""Ranked lists: their chances, their numbers, and what the bandit learns from its own."""

import itertools

import numpy as np
import pytest
from scipy.special import expit, logit

from logucb_core import MAX_POSITIONS, POLICIES, Arms, Bandit, Event, Features, InputError, Settings
from logucb_core.features import NO_FEATURES
from logucb_core.settings import THEORY_ONLY

ARMS = Arms(list("abcde"))
REQUEST = NO_FEATURES, ARMS
THEORY = {"bonus": "theory", "dimension": 3, "norm_bound": 3, "regularization": 1}
every_policy = pytest.mark.parametrize("policy", [p for p in POLICIES if p not in THEORY_ONLY])


def taught(**settings):
    """b, c and d have the same history, so they tie. Each position halves the clicks."""
    bandit = Bandit(Settings(**settings))
    bandit.learn(
        Event(NO_FEATURES, arm_id, NO_FEATURES, clicked=i < clicks >> position).at(position)
        for i in range(100)
        for position in range(3)
        for arm_id, clicks in zip(ARMS.ids, (24, 16, 16, 16, 8), strict=True)
    )
    return bandit


@every_policy
@pytest.mark.parametrize("values", [None, [0, 1, 1, 0, 2.5]], ids=["clicks", "values"])
def test_each_arm_is_at_each_position_as_often_as_its_chance_says(policy, values):
    # With so few draws, Thompson's chances differ widely from one request to the next.
    bandit, count = taught(policy=policy, floor=0.2, thompson_samples=3), 1500
    rankings = bandit.rank_batch(
        [REQUEST] * count, [4] * count, np.random.default_rng(0), values=[values] * count
    )
    chances = np.array([[d.probabilities for d in ranking] for ranking in rankings])
    shown = np.eye(5)[[[d.index for d in ranking] for ranking in rankings]]
    assert shown.sum(axis=1).max() == 1
    assert all(d.probability == d.probabilities[d.index] for ranking in rankings for d in ranking)
    np.testing.assert_allclose(chances.sum(axis=2), 1)
    assert chances.min() >= 0.2 / 5 - 1e-12
    # By arm and position, and then by the chance that was stated.
    surprise, variance = shown - chances, chances * (1 - chances)
    assert np.abs(surprise.sum(axis=0) / np.sqrt(variance.sum(axis=0))).max() < 4
    for stated in np.unique(chances.round(9)):
        cells = chances.round(9) == stated
        assert abs(surprise[cells].sum()) < 4 * np.sqrt(variance[cells].sum())


@pytest.mark.parametrize("values", [[1, 1, 1, 1, 1], [0, 1, 1, 0, 2.5], [0, 0, 0, 0, 0]])
def test_the_chances_are_those_of_counting_every_order(values):
    scores, chances = taught(floor=0.1).list_distribution(
        [REQUEST], 3, np.random.default_rng(0), values=[values]
    )
    merit = ((scores.click_rate + scores.first_order + scores.second_order)[0] * values).round(9)
    orders = np.array(list(itertools.permutations(range(5))))
    best_first = orders[(np.diff(merit[orders]) <= 0).all(axis=1)]
    assert len(best_first) > 1
    expected = 0.9 * np.eye(5)[best_first].mean(axis=0) + 0.1 * np.eye(5)[orders].mean(axis=0)
    np.testing.assert_allclose(chances[0], expected[:3])


@every_policy
@pytest.mark.parametrize("values", [None, [0, 1, 1, 0, 2.5]], ids=["clicks", "values"])
def test_the_first_position_has_the_chances_of_a_single_choice(policy, values):
    bandit = taught(policy=policy)
    single = bandit.choose(*REQUEST, np.random.default_rng(0), values=values)
    (alone,), (first, *_) = (
        bandit.rank(*REQUEST, k, np.random.default_rng(0), values=values) for k in (1, 3)
    )
    assert (alone.index, alone.probability) == (single.index, single.probability)
    np.testing.assert_allclose(first.probabilities, single.probabilities)


def test_a_placement_is_explained_by_the_first_positions_scores_and_its_own_effect():
    bandit, values = taught(floor=0), [1, 4, 3, 2, 9]
    ranking = bandit.rank(*REQUEST, 5, np.random.default_rng(0), values=values)
    offsets = [effect.log_odds for effect in bandit.position_effects()]
    assert offsets == pytest.approx([0, -0.8, -1.5], abs=0.15)
    # Positions 3 and 4 were never seen.
    assert bandit.position_offsets(5).tolist() == offsets + offsets[-1:] * 2
    for position, (decision, offset) in enumerate(zip(ranking, bandit.position_offsets(5), strict=True)):
        log_odds, _, first_rate, first_order, second_order = np.array(decision.scores)[:, decision.index]
        rate = expit(log_odds + offset)
        bonus = (first_order + second_order) * rate * (1 - rate) / (first_rate * (1 - first_rate))
        assert (decision.position, decision.value) == (position, values[decision.index])
        assert (decision.click_rate, decision.bonus) == pytest.approx((rate, bonus))


def test_a_placement_is_greedy_where_the_estimates_alone_could_have_put_it():
    rankings = taught(floor=1).rank_batch([REQUEST] * 50, [5] * 50, np.random.default_rng(0))
    places = {"a": {0}, "e": {4}}
    assert all(d.greedy == (d.position in places.get(d.arm_id, {1, 2, 3})) for r in rankings for d in r)


@every_policy
def test_the_longest_list_is_ranked_and_learned(policy):
    bandit, rng = Bandit(Settings(policy=policy)), np.random.default_rng(0)
    for _ in range(3):
        ranking = bandit.rank({}, [f"ad{i}" for i in range(300)], MAX_POSITIONS, rng)
        assert len(set(ranking.arm_ids)) == MAX_POSITIONS >= 50
        np.testing.assert_allclose([decision.probabilities.sum() for decision in ranking], 1)
        bandit.learn(ranking.impressions(clicked={0, 3}))
    assert [effect.position for effect in bandit.position_effects()] == list(range(MAX_POSITIONS))


def test_a_batch_of_mixed_lengths_ranks_as_single_calls_do():
    bandit, rng = taught(floor=0), np.random.default_rng(0)
    many = Arms([f"ad{i}" for i in range(3000)])
    requests = [(NO_FEATURES, arms) for arms in (ARMS, many, Arms(["e"]), ARMS, ARMS, many)]
    positions, values = [3, 2, 4, 1, 9, 2], [rng.random(len(arms)) for _, arms in requests]
    rankings = bandit.rank_batch(requests, positions, rng, values=values)
    assert list(map(len, rankings)) == [3, 2, 1, 1, 5, 2]
    for ranking, request, count, row in zip(rankings, requests, positions, values, strict=True):
        assert ranking.arm_ids == bandit.rank(*request, count, rng, values=row).arm_ids
    assert bandit.rank_batch([], [], rng) == []


@every_policy
def test_a_saved_bandit_ranks_the_same(policy):
    bandit = taught(policy=policy)
    again = Bandit.from_bytes(bandit.to_bytes(), bandit.settings)
    one, other = (b.rank(*REQUEST, 3, np.random.default_rng(0)) for b in (bandit, again))
    assert one.arm_ids == other.arm_ids
    assert [d.click_rate for d in one] == pytest.approx([d.click_rate for d in other])
    np.testing.assert_allclose(again.position_effects(), bandit.position_effects())


def test_declarations_keep_an_events_position():
    bandit = Bandit(Settings(categorical=["site"]))
    bandit.learn(bandit.rank({"site": 7}, ARMS, 3, np.random.default_rng(0)).impressions())
    assert len(bandit.position_effects()) == 3


def test_a_bandit_recovers_the_positions_effects_from_its_own_mostly_fixed_lists():
    offsets, arms, covered = np.array([0, -0.5, -1.1]), Arms([f"ad{i}" for i in range(6)]), []
    for seed in range(10):
        bandit, rng = Bandit(), np.random.default_rng(seed)
        levels = logit(0.12) - 0.4 * rng.permutation(6)
        for _ in range(30):
            rankings = bandit.rank_batch([(NO_FEATURES, arms)] * 200, [3] * 200, rng)
            indices = np.array([[decision.index for decision in ranking] for ranking in rankings])
            clicks = (rng.random((200, 3)) < expit(levels[indices] + offsets)).ravel().tolist()
            bandit.learn(
                d.impression(clicked=c) for d, c in zip(itertools.chain(*rankings), clicks, strict=True)
            )
        assert np.unique(indices, axis=0, return_counts=True)[1].max() > 190
        for effect in bandit.position_effects()[1:]:
            covered.append(effect.low < offsets[effect.position] < effect.high)
            assert effect.high - effect.low < 1.5
    assert sum(covered) >= 17


@pytest.mark.parametrize("positions", [0, -1, MAX_POSITIONS + 1, 2.0, True, "3", None])
def test_a_bad_number_of_positions_is_refused(positions):
    bandit, rng = Bandit(), np.random.default_rng(0)
    with pytest.raises(InputError, match=r"positions is .* from 1 to 64"):
        bandit.rank(*REQUEST, positions, rng)
    with pytest.raises(InputError, match=r"positions\[1\] is .* from 1 to 64"):
        bandit.rank_batch([REQUEST] * 2, [2, positions], rng)
    with pytest.raises(InputError, match="an entry for each of 2 requests"):
        bandit.rank_batch([REQUEST] * 2, positions, rng)


@pytest.mark.parametrize("policy", POLICIES)
def test_theory_mode_refuses_lists_and_values_and_takes_exclusions(policy):
    bandit, rng = Bandit(Settings(policy=policy, **THEORY)), np.random.default_rng(0)
    request = Features(), Arms("abc", vectors=np.eye(3))
    for refused in (
        lambda: bandit.rank(*request, 2, rng),
        lambda: bandit.rank_batch([request] * 2, [1, 2], rng),
        lambda: bandit.list_distribution([request], 2, rng),
        lambda: bandit.choose(*request, rng, values=[1, 2, 3]),
        lambda: bandit.choose_batch([request] * 2, rng, values=[None, [1, 2, 3]]),
    ):
        with pytest.raises(InputError, match=r"theory.* the proof"):
            refused()
    (decision,) = bandit.rank(*request, 1, rng, exclude=["a", "c"])
    assert decision.arm_id == "b"
    with pytest.raises(InputError, match=r"events\[1\].position is 1"):
        bandit.learn([decision.impression(), decision.impression().at(1)])
    assert (bandit.info().impressions, bandit.position_effects()) == (0, [])
