"""Notes: items of a payload that are for the model's history, and that teach the model nothing.

A note looks like a retry with no arm id, so every release passes over it. Its data is in place of the arm's
features, and starts with a byte for its kind. lua/notes.lua depends on these layouts.
"""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias

import msgspec

from logucb.store import entries
from logucb_core import InputError

_CHOICES = struct.Struct("<BIIIffff")
_CLICK = struct.Struct("<Bf")
_LATE = struct.Struct("<BIf")
_LEFT_OUT = struct.Struct("<Bdd?")
_COUNTS = msgspec.msgpack.Decoder(dict[str, Annotated[int, msgspec.Meta(gt=0, lt=1 << 32)]])
_SIZE = struct.Struct("<I")
_LARGEST = 1e30


class ChoicesNote(NamedTuple):
    """Sums over a group's decisions, deferred ones and retries included. It ends the group's payload."""

    time: float
    decisions: int
    explored: int
    own: int
    """Those that no other system served. The two sums of click rates are over them."""
    bonus: float
    chosen_rate: float
    uniform_rate: float
    """Of the candidates' mean estimate."""
    heaviest: float
    """No weight for uniform choice could have been larger. It is 0 if the group has none."""


class ClickNote(NamedTuple):
    """It follows a click, and has its weight for uniform choice: 1 / (candidates x probability)."""

    time: float
    weight: float


class LateNote(NamedTuple):
    """Reports that were refused because their reward window had closed."""

    time: float
    reports: int
    seconds: float
    """The longest that one of them came after it."""


class LeftOutNote(NamedTuple):
    """Impressions that thinning left out of an entry. Others of the same arms stand for them."""

    time: float
    expected_clicks: float
    highest_value: float
    """An arm with no value has 1."""
    has_values: bool
    counts: Mapping[str, int]
    """By arm id."""


Note: TypeAlias = ChoicesNote | ClickNote | LateNote | LeftOutNote

_KINDS: dict[int, tuple[struct.Struct, type[Note]]] = {
    1: (_CHOICES, ChoicesNote),
    2: (_CLICK, ClickNote),
    3: (_LATE, LateNote),
    4: (_LEFT_OUT, LeftOutNote),
}


def encode_choices(note: ChoicesNote, weights: Sequence[float]) -> bytes:
    """`weights` has each decision's offset and then its weight, by offset. A click looks its own up there."""
    rows = struct.pack("<" + "If" * (len(weights) // 2), *weights)
    size = entries.HEADER.size + _CHOICES.size + len(rows) + _SIZE.size
    sums = _CHOICES.pack(1, *note[1:4], *(min(_LARGEST, number) for number in note[4:]))
    return entries.encode_item(entries.REPORTED, "", arm=sums + rows + _SIZE.pack(size), time=note.time)


def encode_late(note: LateNote) -> bytes:
    """A whole payload."""
    data = _LATE.pack(3, note.reports, note.seconds)
    return entries.VERSION + entries.encode_item(entries.REPORTED, "", arm=data, time=note.time)


def encode_left_out(note: LeftOutNote) -> bytes:
    """An item for a payload of version 3, since a release that passed over it would count too few."""
    sums = _LEFT_OUT.pack(4, note.expected_clicks, min(note.highest_value, _LARGEST), note.has_values)
    data = sums + msgspec.msgpack.encode(note.counts)
    return entries.encode_item(entries.REPORTED, "", arm=data, time=note.time)


def decode(time: float, data: bytes) -> Note | None:
    """None for a kind that a later release adds. A note that is damaged raises `InputError`."""
    if not data or data[0] not in _KINDS:
        return None
    layout, kind = _KINDS[data[0]]
    numbers: tuple[Any, ...] = (
        (time, *layout.unpack_from(data)[1:]) if len(data) >= layout.size else (math.nan,)
    )
    if not all(0 <= number <= 2 * _LARGEST for number in numbers):
        raise InputError("the entry is damaged: one of its notes cannot be read")
    if kind is LeftOutNote:
        try:
            numbers += (_COUNTS.decode(data[layout.size :]),)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise InputError("the entry is damaged: its counts of impressions cannot be read") from None
    return kind(*numbers)
