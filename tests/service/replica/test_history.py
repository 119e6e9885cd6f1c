"""The history on its own: bounded, exact in its totals, and the same whichever checkpoint it began with."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from logucb.replica.examples import as_events
from logucb.replica.history import History
from logucb.replica.periods import Periods
from logucb.replica.replica import Replica
from logucb.store import entries, notes
from logucb.store.chain import Entry
from logucb.store.checkpoint import Checkpoint
from logucb.wire.features import encode_features
from logucb_core import Declarations, Features, Settings, StateError
from logucb_core.vector_lengths import VectorLengths

START, YEAR = 1.7e9, 365 * 86_400


def payload(*items):
    return entries.VERSION + b"".join(items)


def item(time, flags=entries.SHOWN, context=None, click_rate=0.25):
    return entries.encode_item(flags, "a", encode_features(Features.of(context)), b"", time, click_rate)


def test_periods_stay_few_never_overlap_and_lose_nothing():
    periods, rng = Periods(), np.random.default_rng(0)
    times = START + 15 * YEAR - np.geomspace(15 * YEAR, 1, 1500)
    for time in times:
        periods.at(time).impressions += 1
        periods.at(time - rng.exponential(3600)).clicks += 1
    held = periods.all()
    assert 400 < len(held) < 1100
    assert all(start + length <= later for (start, length, _), (later, *_) in pairwise(held))
    assert (periods.total().impressions, periods.total().clicks) == (1500, 1500)
    for seconds in (900, 7200, 86_400, YEAR, 0):
        even = periods.evenly(seconds, 40)
        assert 10 < len(even) <= 40
        assert len({length for _, length, _ in even}) == 1
        assert sum(sums.impressions for *_, sums in even) == periods.total(seconds).impressions
    for start, length, sums in periods.evenly(86_400, 30)[1:]:
        assert sums.impressions == np.count_nonzero((start <= times) & (times < start + length))


def test_a_late_click_goes_to_its_impressions_period_and_logs_to_none():
    history = History()
    for items in (
        [item(START)] * 2,
        [item(START + 60)],
        [item(START, entries.CLICKED)],
        [item(5, click_rate=0)],
    ):
        history.take(entries.decode(payload(*items)), Declarations())
    found = [(s.impressions, s.clicks, s.expected_clicks) for *_, s in history.periods.all()]
    assert found == [(2, 1, 0.5), (1, 0, 0.25)]


def test_the_sample_is_bounded_recent_and_without_what_is_ignored():
    history, declarations = History(), Declarations(ignore=("email",))
    for day in range(40):
        one = item(START, context={"day": day, "email": "someone@example.com", "text": "x" * 900})
        history.take(entries.decode(payload(*[one] * 500)), declarations)
    stored = history.to_bytes()
    assert 200 << 10 < len(stored) < 270 << 10
    assert b"example.com" not in stored
    days = [event.context.numeric["day"] for event in as_events(history.examples.rows)]
    assert (days[0] > 10, days[-1]) == (True, 39)


def test_it_is_the_same_from_any_checkpoint_and_empty_from_one_without_it():
    rng, whole, resumed = np.random.default_rng(1), Replica(Settings()), Replica(Settings())
    for number, time in enumerate(START + np.cumsum(rng.exponential(300, 60))):
        items = [
            item(time, entries.SHOWN | entries.CLICKED * (i < 2), {"n": i % 3}, rng.random())
            for i in range(20)
        ]
        note = notes.encode_choices(notes.ChoicesNote(time, 20, 3, 20, rng.random(), 2.0, 1.0, 200.0), [])
        for replica in (whole, resumed):
            replica.take(Entry(b"0-%d" % number, b"", b"", payload(*items, note)))
        if number % 13 == 0:
            saved = Checkpoint.from_bytes(resumed.checkpoint(VectorLengths()).to_bytes())
            resumed = Replica(Settings(), saved)
    assert resumed.history.to_bytes() == whole.history.to_bytes()
    assert whole.history.periods.total().explored == 180
    older = Replica(Settings(), Checkpoint.from_bytes(replace(saved, history=b"").to_bytes()))
    assert (older.info.impressions, older.history.periods.all()) == (53 * 20, [])


def test_damage_is_refused_and_a_note_of_a_later_kind_is_passed_over():
    history = History()
    unknown = entries.encode_item(entries.REPORTED, "", arm=b"\x7f later")
    history.take(entries.decode(payload(item(START), unknown)), Declarations())
    stored = history.to_bytes()
    history.examples.next = -1
    for damaged, message in (
        (stored[:-3], "corrupt"),
        (b"\x02" + stored[1:], "upgrade"),
        (history.to_bytes(), "corrupt"),
    ):
        with pytest.raises(StateError, match=message):
            History(damaged)


@pytest.mark.parametrize("number", [-1.0, float("inf"), float("nan")])
def test_sums_that_cannot_come_about_are_refused(number):
    in_totals, in_period = History(), History()
    in_totals.totals.weight_square = in_period.periods.at(START).expected_clicks = number
    for history in (in_totals, in_period):
        with pytest.raises(StateError, match="corrupt"):
            History(history.to_bytes())
