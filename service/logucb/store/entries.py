"""The payload of a stream entry, and of a decision record: a version byte, then items one after another.

The scripts in lua/ depend on an item's header too.
"""

import json
import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from operator import add
from typing import NamedTuple, TypeAlias

from logucb.wire.features import decode_features, needs_version_2
from logucb_core import Declarations, Event, InputError, SettingsError
from logucb_core.errors import FormatVersionError
from logucb_core.features import NO_FEATURES
from logucb_core.features.events import event_at

VERSION = b"\x01"
VERSION_2 = b"\x02"
"""For a payload that has tags or declarations, or whose model has declarations. Its layout is the same."""
VERSION_3 = b"\x03"
"""For a payload that has a position, a value or an arm's reset. With no item, it marks a live change."""

SHOWN = 1
CLICKED = 2
REPORTED = 4
"""In a record: some reward has come. Without SHOWN, it marks the repeat of a request id."""
REGISTER = 8
RETIRE = 16
RESET_ARM = REGISTER | RETIRE
"""The arm starts afresh at the item's time. Whether it is registered does not change."""
SERVED = 32
"""Another system chose the arm."""
LOGGED = 64
"""The decision is in the decision log, which must hear of its outcome."""
DECLARE = 128
"""In place of a context, the item has JSON that declares feature names."""

HEADER = struct.Struct("<BHIIdff")
"""Flags; sizes of the arm's id, the context and the arm's features; time, weight, estimated click rate."""
LIST_HEADER = struct.Struct("<BHIIdffBBd")
"""A placement's: `HEADER`, then its position, the number of placements in its list, and its value or NaN.

A list is its headers, then the context, then each arm's id and features. So a placement's offset follows from
the list's. An item that has a position or a value, and is not part of a longer list, is a list of one.
"""
# Added to the context's size, it marks a header as a `LIST_HEADER`.
_LISTED = 1 << 31
_NO_VALUES = (math.nan,) * 255

Registration: TypeAlias = tuple[str, bytes | None, float | None]
"""An arm's id; its features, or None to retire it; and its value, if it has one."""


class Contents(NamedTuple):
    """What an entry asks of a replica."""

    events: list[Event]
    arms: list[Registration]
    served: bool
    """Whether another system chose any of the arms."""
    declarations: Declarations | None = None
    """To take before the events."""
    click_rates: Sequence[float] = ()
    """For each event, the estimate when its decision was made, or 0 if it is from a log."""
    values: Mapping[int, float] = {}
    """The values of the events that have one, by index."""
    notes: Sequence[tuple[int, float, bytes]] = ()
    """For each note (see store/notes.py): how many events are before it, its time and its data."""
    arm_resets: Sequence[tuple[str, float]] = ()
    """Each arm's id, and the time of its reset."""


def encode_item(
    flags: int,
    arm_id: str,
    context: bytes = b"",
    arm: bytes = b"",
    time: float = 0.0,
    click_rate: float = 0.0,
    weight: float = 1.0,
    *,
    position: int = 0,
    value: float | None = None,
) -> bytes:
    """One item. Without SHOWN it is a decision that does not count, or not yet."""
    name = arm_id.encode()
    if position or value is not None:
        sizes, worth = (len(name), _LISTED | len(context), len(arm)), math.nan if value is None else value
        header = LIST_HEADER.pack(flags, *sizes, time, weight, click_rate, position, 1, worth)
        return b"".join((header, context, name, arm))
    header = HEADER.pack(flags, len(name), len(context), len(arm), time, weight, click_rate)
    return b"".join((header, name, context, arm))


def encode_declarations(declarations: Declarations) -> bytes:
    """An item that has every replica call `Bandit.declare`, before it learns the events of the same entry."""
    return encode_item(DECLARE, "", json.dumps(declarations.to_mapping()).encode())


def encode_arm_reset(arm_id: str) -> bytes:
    """A whole payload, whose time lua/reset_arm.lua fills in."""
    return VERSION_3 + encode_item(RESET_ARM, arm_id)


def encode_list(
    flags: int,
    context: bytes,
    time: float,
    arm_ids: Sequence[str],
    arms: Sequence[bytes],
    click_rates: Sequence[float],
    values: Sequence[float] | None,
) -> bytes:
    """The placements of one list, first position first. They share one copy of the context."""
    names, count, size = list(map(str.encode, arm_ids)), len(arm_ids), _LISTED | len(context)
    pack, worth = LIST_HEADER.pack, values or _NO_VALUES
    parts = [
        pack(flags, len(names[i]), size, len(arms[i]), time, 1.0, click_rates[i], i, count, worth[i])
        for i in range(count)
    ]
    parts.append(context)
    parts += map(add, names, arms)
    return b"".join(parts)


def encode_payload(items: bytes, *, declared: bool = False) -> bytes:
    """Items under the oldest version that holds them. `declared` is whether the model has declarations."""
    end = 0
    while end < len(items):
        flags, id_size, context_size, arm_size, *_ = HEADER.unpack_from(items, end)
        if context_size >= _LISTED:
            return VERSION_3 + items
        start = end + HEADER.size + id_size
        middle, end = start + context_size, start + context_size + arm_size
        if not declared:
            context, arm = items[start:middle], items[middle:end]
            declared = bool(flags & DECLARE) or needs_version_2(context) or needs_version_2(arm)
    return (VERSION_2 if declared else VERSION) + items


def encode_arms(
    arms: Iterable[tuple[str, bytes | None]],
    values: Mapping[str, float] | None = None,
    *,
    declared: bool = False,
) -> bytes:
    """A payload that registers arms, and retires those whose features are None."""
    return encode_payload(arm_items(arms, values or {}), declared=declared)


def arm_items(arms: Iterable[tuple[str, bytes | None]], values: Mapping[str, float]) -> bytes:
    return b"".join(
        encode_item(RETIRE if blob is None else REGISTER, arm_id, arm=blob or b"", value=values.get(arm_id))
        for arm_id, blob in arms
    )


def value_in(header: bytes) -> float:
    """What a click is worth on the decision that has this header, of either size."""
    value: float = LIST_HEADER.unpack(header)[-1] if len(header) > HEADER.size else math.nan
    return 1.0 if math.isnan(value) else value


def decode(payload: bytes) -> Contents:
    """Raise `StateError` for a newer format, and `InputError` for a payload that is damaged."""
    if payload[:1] > VERSION_3:
        raise FormatVersionError(
            f"the stream has an entry of format version {payload[0]}, and this logucb reads versions 1 to "
            f"{VERSION_3[0]}; upgrade logucb"
        )
    declarations = None
    events: list[Event] = []
    arms: list[Registration] = []
    rates: list[float] = []
    values: dict[int, float] = {}
    notes: list[tuple[int, float, bytes]] = []
    resets: list[tuple[str, float]] = []
    unpack, end, size, seen = HEADER.unpack_from, 1, len(payload), 0
    try:
        while end < size:
            flags, id_size, context_size, arm_size, time, weight, rate = unpack(payload, end)
            if context_size >= _LISTED and payload[0] == VERSION_3[0]:
                seen |= flags if flags & (SHOWN | CLICKED) else 0
                end = _decode_list(payload, end, events, arms, rates, values)
                continue
            id_start = end + HEADER.size
            context_start = id_start + id_size
            arm_start = context_start + context_size
            end = arm_start + arm_size
            arm_id, blob = payload[id_start:context_start].decode(), payload[arm_start:end]
            if flags & (SHOWN | CLICKED):
                seen |= flags
                context = decode_features(payload[context_start:arm_start]) if context_size else NO_FEATURES
                arm = decode_features(blob) if blob else NO_FEATURES
                events.append(
                    event_at((context, arm_id, arm, time, flags & SHOWN > 0, flags & CLICKED > 0, weight))
                )
                rates.append(rate)
            elif flags == REPORTED and not id_size:
                notes.append((len(events), time, blob))
            elif flags == RESET_ARM:
                resets.append((arm_id, time))
            elif flags & (REGISTER | RETIRE):
                arms.append((arm_id, None if flags & RETIRE else blob, None))
            elif flags & DECLARE:
                new = Declarations.from_mapping(json.loads(payload[context_start:arm_start]))
                declarations = new if declarations is None else declarations | new
    except (struct.error, UnicodeDecodeError, json.JSONDecodeError, SettingsError) as error:
        raise InputError(f"the entry is damaged: {error}") from None
    if end != size or not payload.startswith((VERSION, VERSION_2, VERSION_3)):
        raise InputError("the entry is damaged: its items do not add up to its size")
    return Contents(events, arms, seen & SERVED > 0, declarations, rates, values, notes, resets)


def _decode_list(
    payload: bytes,
    start: int,
    events: list[Event],
    arms: list[Registration],
    rates: list[float],
    values: dict[int, float],
) -> int:
    """Add what the list at `start` holds, and return where it ends."""
    _, _, context_size, *_, count, _ = LIST_HEADER.unpack_from(payload, start)
    if not count:
        raise InputError("the entry is damaged: a list has no placement")
    context_start = start + count * LIST_HEADER.size
    end: int = context_start + context_size - _LISTED
    context = decode_features(payload[context_start:end])
    for header in LIST_HEADER.iter_unpack(payload[start:context_start]):
        flags, id_size, _, arm_size, time, weight, rate, position, _, value = header
        arm_start = end + id_size
        arm_id, end = payload[end:arm_start].decode(), arm_start + arm_size
        if flags & (SHOWN | CLICKED):
            arm = decode_features(payload[arm_start:end]) if arm_size else NO_FEATURES
            fields = context, arm_id, arm, time, flags & SHOWN > 0, flags & CLICKED > 0, weight
            if value >= 0:
                values[len(events)] = value
            rates.append(rate)
            events.append(event_at(fields, position))
        elif flags & REGISTER:
            if not 0 <= value < math.inf:
                raise InputError(f"the entry is damaged: it gives an arm the value {value}")
            arms.append((arm_id, payload[arm_start:end], value))
    return end
