"""What a model says about its guarantee."""

import pytest

from logucb_core import theory
from tests.core.theory.cases import bandit, event

X, Y = [1, 0], [0, 1]


def click(x, time=0.0):
    return event(x, time=time, shown=False, clicked=True)


def verdict(calls, **settings):
    """The verdict after these calls of `learn`, with a restart after each."""
    model = bandit(**settings)
    for events in calls:
        model.learn(events)
        model = bandit(state=model.state(), **settings)
    return model.info().guarantee_holds, model.info().guarantee_note


@pytest.mark.parametrize(
    "calls",
    [
        [],
        [[event(X, clicked=True)], [event(Y)]],
        [[event(X, time=1)], [click(X, 1)], [event(X, time=2)], [], [event(Y, time=3), click(Y, 3)]],
    ],
)
def test_it_holds_while_each_reward_comes_before_the_next_choice(calls):
    assert verdict(calls) == (True, "")


@pytest.mark.parametrize(
    ("calls", "note"),
    [
        ([[event(X)], [event(X), event(Y)]], "at round 2, impressions came in a batch"),
        ([[event(X)], [event(Y)], [click(X)]], "at round 3, a click was not for the latest"),
        ([[event(X, time=1)], [event(X, time=2)], [click(X, 1)]], "a click was not for the latest"),
        ([[event(X)], [click(X), event(Y)]], "a click was not for the latest"),
        ([[event(X, clicked=True)], [click(X)]], "a click was not for the latest"),
        ([[event(X)], [click(X)], [click(X)]], "a click was not for the latest"),
        ([[click(X)]], "a click was not for the latest"),
        ([[event(X, weight=2)]], "a weight other than 1"),
    ],
)
def test_a_breach_is_named_and_lasts(calls, note):
    holds, reason = verdict([*calls, [event(X)], [event(Y)]])
    assert not holds
    assert note in reason


def test_the_theorems_outlive_the_horizon():
    assert verdict([[event(X)]] * 5, regularization=None, horizon=2) == (True, "")


def test_kappa_must_cover_the_arms_shown():
    kappa = theory.worst_kappa(1.5)
    assert verdict([[event([0.5, 0])]], kappa=kappa) == (True, "")
    holds, note = verdict([[event([0.5, 0])], [event([0.6, 0])]], kappa=kappa)
    assert not holds
    assert "kappa is 6.70482, and the arms shown need 8.21" in note


@pytest.mark.parametrize("policy", ["glm-ucb", "thompson", "greedy", "uniform"])
def test_other_policies_have_no_theorem(policy):
    assert verdict([], policy=policy) == (
        False,
        f"the paper proves regret bounds for logucb1 and logucb2, not {policy}",
    )


def test_rounds_that_another_policy_chose_end_it():
    other = bandit("uniform")
    assert bandit(state=other.state()).info().guarantee_holds
    other.learn([event(X)])
    assert "at round 2, the policy changed" in bandit(state=other.state()).info().guarantee_note


def test_clicks_that_no_parameter_in_the_ball_explains_end_it_for_good():
    model = bandit(norm_bound=0.5)
    for _ in range(100):
        model.learn([event(X)])
    assert model.info().guarantee_holds
    for _ in range(400):
        model.learn([event(X)])
    assert "norm_bound is too small" in model.info().guarantee_note
    for _ in range(400):
        model.learn([event(X, clicked=True)])
    assert model.info().constraints_active == 0
    assert "norm_bound is too small" in model.info().guarantee_note
