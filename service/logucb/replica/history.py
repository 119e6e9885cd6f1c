"""How a model has done over time. It is a bounded function of the stream's entries, in their order."""

import math

import msgspec

from logucb.replica.examples import Examples
from logucb.replica.periods import Period, Periods
from logucb.store import notes
from logucb.store.entries import Contents
from logucb_core import Declarations, Event, StateError
from logucb_core.errors import check_format_version
from logucb_core.evaluation.shadow_values import LARGEST_VALUE

FORMAT_VERSION = 1

# Later than any clock, in seconds since 1970.
_END_OF_TIME = 1e11
# Far above any sum of squares of the largest values times the largest weights.
_LARGEST_SUM = 1e150


class Totals(msgspec.Struct, array_like=True):
    """What is not kept by period. The order of the fields is their stored form; new ones go last."""

    measured_clicks: int = 0
    """Clicks that have a weight w for uniform choice. The next five are sums over them, with values v."""
    weight: float = 0.0
    weight_square: float = 0.0
    value: float = 0.0
    value_weight: float = 0.0
    value_weight_square: float = 0.0
    heaviest: float = 0.0
    """The largest w that any decision could have had."""
    highest_value: float = 0.0
    """The largest v that was shown. An arm with no value has 1."""
    has_values: bool = False
    first_time: float = 0.0
    last_click_time: float = 0.0
    """The time of the latest decision when a click last came."""
    impressions_since_click: int = 0
    last_lateness: float = 0.0
    """How many seconds after its window the latest report that was too late came."""


class History:
    """It covers the traffic that the service answered. What `logucb train` teaches joins only `examples`."""

    def __init__(self, stored: bytes = b"") -> None:
        """Open what `to_bytes` wrote, or raise `StateError`. No bytes give an empty history."""
        self.totals, self.periods, self.examples = Totals(), Periods(), Examples()
        if stored:
            check_format_version("the checkpoint's history", stored[0], FORMAT_VERSION)
            try:
                parts = msgspec.msgpack.decode(stored[1:], type=tuple[Totals, float, list[Period], Examples])
            except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                raise StateError(f"the checkpoint is corrupt: its history cannot be read: {error}") from None
            self.totals, self.periods, self.examples = parts[0], Periods(*parts[1:3]), parts[3]
            in_order = 0 <= self.periods.clock <= _END_OF_TIME and 0 <= parts[3].seen <= parts[3].next
            if not (in_order and self.periods.is_sound() and self._has_sound_numbers()):
                raise StateError(
                    "the checkpoint is corrupt: its history is not one that could have come about"
                )

    def to_bytes(self) -> bytes:
        parts = self.totals, self.periods.clock, self.periods.all(), self.examples
        return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(parts)

    def take(self, entry: Contents, declarations: Declarations) -> list[notes.LeftOutNote]:
        """Count an entry whose events the model has learned, and return its notes of those left out."""
        left_out = []
        if entry.events:
            self._count(entry)
            self.examples.take(entry.events, declarations)
        for events_before, time, data in entry.notes:
            note = notes.decode(min(time, _END_OF_TIME), data)
            if isinstance(note, notes.ChoicesNote):
                self._take_choices(note)
            elif isinstance(note, notes.LeftOutNote):
                self._take_left_out(note)
                left_out.append(note)
            elif isinstance(note, notes.LateNote):
                self.periods.at(note.time).late_reports += note.reports
                self.totals.last_lateness = note.seconds
            elif note and events_before:
                self._take_weight(note.weight, entry.values.get(events_before - 1, 1.0))
        return left_out

    def _has_sound_numbers(self) -> bool:
        parts = self.totals, *(sums for *_, sums in self.periods.all())
        return all(0 <= number < _LARGEST_SUM for part in parts for number in msgspec.structs.astuple(part))

    def _count(self, entry: Contents) -> None:
        totals, time, sums = self.totals, math.nan, None
        for event, click_rate in zip(entry.events, entry.click_rates, strict=True):
            # Only a decision of the service has an estimate.
            if not 0 < click_rate <= 1:
                continue
            if event.time != time or sums is None:
                time = event.time
                sums = self.periods.at(_time_of(event))
                totals.first_time = totals.first_time or _time_of(event)
            if event.shown:
                sums.impressions += 1
                sums.expected_clicks += click_rate
                totals.impressions_since_click += 1
            if event.clicked:
                sums.clicks += 1
                totals.last_click_time, totals.impressions_since_click = self.periods.clock, 0
        if sums is not None:
            highest = max(entry.values.values(), default=0.0)
            plain = 1.0 if len(entry.values) < len(entry.events) else 0.0
            totals.highest_value = max(totals.highest_value, plain, min(highest, LARGEST_VALUE))
            totals.has_values |= bool(entry.values)

    def _take_left_out(self, note: notes.LeftOutNote) -> None:
        totals, sums, count = self.totals, self.periods.at(note.time), sum(note.counts.values())
        sums.impressions += count
        sums.expected_clicks += note.expected_clicks
        totals.impressions_since_click += count
        totals.highest_value = max(totals.highest_value, min(note.highest_value, LARGEST_VALUE))
        totals.has_values |= note.has_values

    def _take_choices(self, note: notes.ChoicesNote) -> None:
        sums = self.periods.at(note.time)
        sums.decisions += note.decisions
        sums.explored += note.explored
        sums.own += note.own
        sums.bonus += note.bonus
        sums.chosen_rate += note.chosen_rate
        sums.uniform_rate += note.uniform_rate
        self.totals.heaviest = max(self.totals.heaviest, note.heaviest)

    def _take_weight(self, weight: float, value: float) -> None:
        totals, value = self.totals, min(value, LARGEST_VALUE)
        totals.measured_clicks += 1
        totals.weight += weight
        totals.weight_square += weight**2
        totals.value += value
        totals.value_weight += value * weight
        totals.value_weight_square += (value * weight) ** 2


def _time_of(event: Event) -> float:
    return min(max(event.time, 0.0), _END_OF_TIME)
