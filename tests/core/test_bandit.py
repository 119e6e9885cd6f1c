"""What every policy must do, in both modes."""

import numpy as np
import pytest
from scipy.stats import chisquare, norm

from logucb_core import POLICIES, Arms, Bandit, Event, Features, InputError, Settings
from logucb_core.features import NO_FEATURES
from logucb_core.settings import THEORY_ONLY

THEORY = {"bonus": "theory", "dimension": 3, "norm_bound": 3, "regularization": 1}
EVERY = [Settings(policy=p, **THEORY) for p in POLICIES] + [
    Settings(policy=p, floor=0.1) for p in POLICIES if p not in THEORY_ONLY
]
ARMS = Arms("abc", vectors=np.eye(3))
every_policy = pytest.mark.parametrize(
    "settings", EVERY, ids=lambda s: f"{s.policy}-{s.bonus or 'calibrated'}"
)


def taught(settings, clicks=(6, 4, 1)):
    bandit = Bandit(settings)
    bandit.learn(
        Event(NO_FEATURES, "abc"[a], ARMS.features(a), clicked=i < clicks[a])
        for i in range(20)
        for a in range(3)
    )
    return bandit


@every_policy
def test_arms_are_chosen_as_often_as_their_reported_chances_say(settings):
    decisions = taught(settings).choose_batch([(NO_FEATURES, ARMS)] * 2000, np.random.default_rng(0))
    chances = np.array([decision.probabilities for decision in decisions])
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert chances.min() >= settings.random_share / 3
    assert all(d.probability == d.probabilities[d.index] > 0 for d in decisions)
    counts, expected = np.bincount([d.index for d in decisions], minlength=3), chances.sum(axis=0)
    possible = expected > 0
    assert possible.sum() == 1 or chisquare(counts[possible], expected[possible]).pvalue > 0.001


@every_policy
def test_choosing_changes_nothing_and_state_comes_back(settings):
    bandit = taught(settings)
    before = bandit.choose(None, ARMS, np.random.default_rng(0))
    for other in (bandit, Bandit.from_bytes(bandit.to_bytes(), settings)):
        again = other.choose(None, ARMS, np.random.default_rng(0))
        np.testing.assert_allclose(again.scores, before.scores, rtol=1e-6)
        assert (again.arm_id, other.info().impressions, other.info().clicks) == (before.arm_id, 60, 11)


@every_policy
def test_a_wrong_vector_length_is_refused(settings):
    with pytest.raises(InputError, match="length"):
        taught(settings).choose(None, np.eye(2), np.random.default_rng(0))


def test_equal_arms_tie_fairly():
    bandit = Bandit()
    bandit.learn(
        Event(Features.of({"s": s}), arm, NO_FEATURES) for _ in range(50) for s in "xy" for arm in "abcd"
    )
    assert bandit.choose({"s": "x"}, list("abcd"), np.random.default_rng(0)).probabilities == pytest.approx(
        0.25
    )


def test_thompson_gives_an_arm_its_chance_of_being_best():
    bandit, pair = (
        taught(Settings(policy="thompson", floor=0, thompson_samples=10_000)),
        Arms("ab", vectors=np.eye(3)[:2]),
    )
    gaps = np.subtract(*bandit._learner.sample((NO_FEATURES, pair), 50_000, np.random.default_rng(1)).T)
    chance = bandit.choose(None, pair, np.random.default_rng(0)).probabilities[0]
    assert chance == pytest.approx(norm.cdf(gaps.mean() / gaps.std()), abs=0.02)
    assert 0.5 < chance < 0.95


def test_a_batch_of_mixed_sizes_scores_as_single_calls_do():
    bandit, rng = taught(Settings()), np.random.default_rng(0)
    requests = [(NO_FEATURES, Arms.of(rng.random((size, 3)))) for size in (2, 3000, 1, 2, 5)]
    for decision, request in zip(bandit.choose_batch(requests, rng), requests, strict=True):
        assert decision.arms is request[1]
        np.testing.assert_allclose(decision.scores, bandit.choose(*request, rng).scores)
