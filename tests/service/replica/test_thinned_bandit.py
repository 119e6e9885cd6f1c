"""A replica learns what is in a thinned entry, and counts what its notes say was left out."""

from dataclasses import replace

import pytest

from logucb.replica.replica import Replica
from logucb.store import entries, notes
from logucb.store.chain import Entry
from logucb.store.checkpoint import Checkpoint
from logucb_core import Settings, StateError
from logucb_core.vector_lengths import VectorLengths

START = 1.7e9


def take(replica, *items):
    replica.take(Entry(b"0-1", b"", b"", b"".join([entries.VERSION_3, *items])))


def runs(arm_id, time, count):
    """So many runs of ten impressions."""
    left_out = notes.LeftOutNote(time, 0.09 * count, 1.0, False, {arm_id: 9 * count})
    kept = entries.encode_item(entries.SHOWN, arm_id, b"", b"", time, 0.01, 10)
    return kept * count + notes.encode_left_out(left_out)


def reopened(replica):
    stored = replica.checkpoint(VectorLengths()).to_bytes()
    return Replica(replica.bandit.settings, Checkpoint.from_bytes(stored))


def by_arm(replica):
    return {arm.arm_id: (arm.impressions, arm.clicks) for arm in replica.bandit.top_arms(100)}


def test_counts_are_exact_the_estimate_is_of_all_impressions_and_a_checkpoint_keeps_both():
    replica = Replica(Settings())
    for second in range(10):
        take(replica, runs("a", START + second, 100))
        take(replica, entries.encode_item(entries.CLICKED, "a", b"", b"", START + second, 0.01) * 20)
    for each in (replica, reopened(replica)):
        assert (each.bandit.info().impressions, each.bandit.left_out) == (10_000, 9000)
        assert by_arm(each) == {"a": (10_000, 200)}
        assert each.bandit.top_arms(1)[0].click_rate == pytest.approx(0.02, rel=0.15)
        sums = each.history.periods.total()
        assert (sums.impressions, sums.expected_clicks) == (10_000, pytest.approx(100))
    assert replica.bandit.state().version == 3, "an older release would count too few"


def test_a_reset_arm_counts_from_its_reset():
    replica = Replica(Settings())
    take(replica, runs("a", START, 50), runs("b", START, 50))
    take(replica, entries.encode_item(entries.RESET_ARM, "a", time=START + 1))
    replica = reopened(replica)
    take(replica, runs("a", START + 2, 30), runs("a", START, 10))
    assert by_arm(replica) == {"a": (300, 0), "b": (500, 0)}
    assert replica.bandit.info().impressions == 1300


def test_the_counts_of_forgotten_arms_go_with_them():
    replica = Replica(Settings(max_arms=16))
    for number in range(100):
        take(replica, runs(f"arm-{number}", START + number, 15))
        assert len(replica.bandit.state().values["left_out"]["by_arm"]) < 50
    assert set(by_arm(replica).values()) == {(150, 0)}
    assert replica.bandit.info().impressions == 15_000


@pytest.mark.parametrize("counts", [{"a": 0}, {"a": -1}, {"a": 1 << 40}, {1: 1}, [1]])
def test_damaged_counts_are_skipped(counts):
    replica = Replica(Settings())
    take(replica, notes.encode_left_out(notes.LeftOutNote(START, 0.1, 1.0, False, counts)))
    assert (replica.skipped, replica.bandit.info().impressions) == (1, 0)


@pytest.mark.parametrize("damage", [[], {"total": -1}, {"by_arm": {"a": 0.5}}])
def test_a_damaged_state_is_refused(damage):
    saved = Replica(Settings()).checkpoint(VectorLengths())
    state = replace(saved.state, values=saved.state.values | {"left_out": damage})
    with pytest.raises(StateError, match="corrupt: its left_out"):
        Replica(Settings(), replace(saved, state=state))
