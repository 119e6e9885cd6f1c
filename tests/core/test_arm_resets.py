"""`Bandit.reset_arm`, against a bandit that is simply given a new id for the new creative."""

from dataclasses import replace

import numpy as np
import pytest

from logucb_core import Bandit, Event, Features, InputError, Settings, StateError

NONE = Features()


def events(rates, start, count=600, seed=0, sites=3):
    rng, ids = np.random.default_rng(seed), list(rates)
    shown = [ids[i] for i in rng.integers(len(ids), size=count)]
    return [
        Event(
            Features.of({"site": f"s{rng.integers(sites)}"}),
            arm,
            NONE,
            start + i,
            True,
            rng.random() < rates[arm],
        )
        for i, arm in enumerate(shown)
    ]


def estimates(bandit, arms):
    scores = bandit.choose({"site": "s1"}, arms, np.random.default_rng(0)).scores
    return [*scores.click_rate, *scores.first_order]


@pytest.mark.parametrize("sites", [3, 400], ids=["head", "tail"])
def test_a_reset_arm_learns_as_a_new_id_would(sites):
    reset, renamed = Bandit(), Bandit()
    for bandit in (reset, renamed):
        bandit.learn(events({"a": 0.4, "b": 0.1}, 0, 1500, sites=sites))
    assert bool(reset.info().tail_entries) == (sites > 3)
    before = estimates(reset, ["a", "b"])
    reset.reset_arm("a", time=2000)
    assert estimates(reset, ["a", "b"]) == pytest.approx(estimates(renamed, ["new", "b"]))
    assert estimates(reset, ["a", "b"]) != pytest.approx(before)
    reset.learn(events({"a": 0.02, "b": 0.1}, 2000, sites=sites))
    renamed.learn(events({"new": 0.02, "b": 0.1}, 2000, sites=sites))
    assert estimates(reset, ["a", "b"]) == pytest.approx(estimates(renamed, ["new", "b"]))
    expected = [(a.arm_id.replace("new", "a"), a.impressions) for a in renamed.top_arms() if a.arm_id != "a"]
    assert [(arm.arm_id, arm.impressions) for arm in reset.top_arms()] == expected
    assert [arm.arm_id for arm in reset.top_arms(1)] == ["b"]


def test_events_from_before_the_reset_teach_nothing_even_after_saving():
    bandit = Bandit()
    bandit.learn(events({"a": 0.1, "b": 0.1}, 0))
    bandit.reset_arm("a", time=1000)
    bandit.learn([event.at(1) for event in events({"a": 0.1}, 1000)])
    bandit = Bandit.from_bytes(bandit.to_bytes())
    assert bandit.arm_resets == {"a": 1000}
    assert len(bandit.position_effects()) == 2
    saved, clicks = bandit.to_bytes(), bandit.info().clicks
    bandit.learn([Event(NONE, "a", NONE, 999, False, True), Event(NONE, "a", NONE, 5)])
    assert bandit.to_bytes() == saved
    bandit.learn([Event(NONE, "a", NONE, 1000, False, True), Event(NONE, "b", NONE, 5, False, True)])
    assert bandit.info().clicks == clicks + 2


def test_no_id_is_taken_for_a_generation_of_another():
    bandit, ids = Bandit(), ["a", "1:a", "\udfff1:a", "\udfff2:a", "\udfff0:\udfff1:a", "a\0"]
    for _ in range(2):
        bandit.reset_arm("a")
        bandit.learn([Event(NONE, arm, NONE) for count, arm in enumerate(ids, 1) for _ in range(count)])
    shown = {arm.arm_id: arm.impressions for arm in Bandit.from_bytes(bandit.to_bytes()).top_arms()}
    assert shown == dict(zip(ids, [1, 4, 6, 8, 10, 12], strict=True))


def test_thompson_lists_name_the_callers_ids():
    bandit = Bandit(Settings(policy="thompson"))
    bandit.reset_arm(7)
    ranking = bandit.rank({}, {7: {"colour": "red"}, 8: None}, 2, np.random.default_rng(0))
    bandit.learn(ranking.impressions())
    assert sorted(ranking.arm_ids) == sorted(arm.arm_id for arm in bandit.top_arms()) == ["7", "8"]


def test_only_a_state_with_a_reset_needs_the_new_version():
    bandit = Bandit()
    assert "arm_resets" not in bandit.state().values
    bandit.reset_arm("a")
    assert bandit.state().version >= 3


@pytest.mark.parametrize("damage", [[], {"a": 1}, {"a": [0, 1.0]}, {"a": [1.5, 1.0]}, {"a": [1, "x"]}])
def test_damaged_resets_are_refused(damage):
    state = Bandit().state()
    with pytest.raises(StateError, match="corrupt"):
        Bandit(state=replace(state, values=state.values | {"arm_resets": damage}))


def test_bad_arguments_are_refused_by_name():
    for arguments, name in [
        (("",), "arm_id"),
        ((None,), "arm_id"),
        (("a", np.nan), "time"),
        (("a", "1"), "time"),
    ]:
        with pytest.raises(InputError, match=name):
            Bandit().reset_arm(*arguments)
    with pytest.raises(InputError, match="theory"):
        Bandit(Settings(bonus="theory", dimension=2, norm_bound=1, horizon=10)).reset_arm("a")
