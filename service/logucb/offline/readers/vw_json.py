"""Vowpal Wabbit's --json: an event a line, with its context at the top and its actions in `_multi`."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import msgspec
from msgspec import Raw

from logucb.cache import Memo
from logucb.offline.readers.errors import BadRow, quote
from logucb.offline.readers.json_values import ANY, decode, records
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.tally import RowTally
from logucb.offline.readers.vw_actions import (
    ID_NOTE,
    Action,
    is_withheld,
    read_label,
    to_arms,
    without,
)
from logucb.offline.readers.vw_features import JsonFeatures
from logucb.offline.readers.vw_slots import json_slots, placements
from logucb_core import Arms, Features, LoggedDecision

_EVENT = msgspec.json.Decoder(dict[str, Raw])
_ACTIONS = msgspec.json.Decoder(list[Raw])
_OBJECT = msgspec.json.Decoder(dict[str, object])
_INDEX = msgspec.json.Decoder(int)
_EVENTS_TO_JUDGE = 200


class JsonEvents:
    """The contexts and the candidates of events in JSON, by their text. `by_numbers` is as for `to_arms`."""

    def __init__(self, by_numbers: bool | None, tally: RowTally) -> None:
        self.contexts: Memo[bytes, Features] = Memo(lambda text: json_context(text, tally))
        self.candidates: Memo[bytes, Arms] = Memo(lambda text: to_arms(self._list(text), by_numbers))
        self._actions: Memo[bytes, Action] = Memo(lambda text: _action(text, tally))

    def _list(self, text: bytes) -> list[Action]:
        items = decode(text, _ACTIONS)
        if not items:
            raise BadRow("invalid event", "the event has no actions in _multi")
        return [self._actions[bytes(item)] for item in items]


def read_vw_json(
    lines: Iterable[str], options: LogOptions, tally: RowTally, by_numbers: bool | None
) -> Iterator[LoggedDecision]:
    """Yield the labelled events. `by_numbers` is as for `to_arms`."""
    tally.note(f"read as Vowpal Wabbit --json; {ID_NOTE}")
    events = JsonEvents(by_numbers, tally)
    inner_labels: Memo[bytes, dict[int, str]] = Memo(_inner_labels)
    for event in records(lines, _EVENT, tally):
        try:
            actions = bytes(event.pop("_multi", b"[]"))
            if "_slots" in event:
                outcomes = bytes(event.pop("_outcomes", b"[]"))
                slots = json_slots(bytes(event.pop("_slots")), outcomes, actions, tally.line)
                context = events.contexts[msgspec.json.encode(event)]
                yield from placements(context, events.candidates[actions], slots, options.click_cost, tally)
                continue
            arms, labels = events.candidates[actions], inner_labels[actions]
            if label := _take_label(event):
                labels = labels | {_label_index(event, len(arms)): label}
            withheld = [place for place, label in labels.items() if is_withheld(label)]
            observed = [place for place in labels if place not in withheld] or withheld[:1]
            if not observed:
                tally.skip("unlabelled")
                continue
            if len(observed) > 1:
                raise BadRow("invalid label", "several actions have a label; only the one that was shown may")
            outcome = read_label(labels[observed[0]], options.click_cost)
            context = events.contexts[msgspec.json.encode(event)]
            yield LoggedDecision(context, *without(arms, observed[0], withheld, tally), *outcome)
        except BadRow as fault:
            tally.reject(fault)


def plain_json_events(lines: Iterable[str], tally: RowTally) -> Iterator[tuple[str, bytes]]:
    """The label and the context of each event of a log that has no `_multi`, for `read_plain`."""
    tally.note("read as Vowpal Wabbit --json for plain --cb; arm ids are the actions' numbers")
    for event in records(lines, _EVENT, tally):
        try:
            if "_multi" in event:
                raise BadRow("invalid event", "the event has _multi, and the first events of the log do not")
            yield _take_label(event), msgspec.json.encode(event)
        except BadRow as fault:
            tally.reject(fault)


def judge_lists(lines: Iterable[str], tally: RowTally, *, context_key: str | None) -> None:
    """Decide from the first events which lists of numbers are ids, and which can be vectors."""
    decisions = tally.column_decisions
    of_contexts: dict[str, set[int]] = {}
    of_arms: dict[str, set[int]] = {}
    fractional: set[str] = set()
    for event in islice(records(lines, _OBJECT, tally), _EVENTS_TO_JUDGE):
        context = event.get(context_key) if context_key else event
        if not isinstance(context, dict):
            continue
        actions = context.get("_multi")
        for value in [context, *(actions if isinstance(actions, list) else ())]:
            with suppress(BadRow):
                for name, values in JsonFeatures(value).lists.items() if isinstance(value, dict) else ():
                    if not decisions.given.changes(name):
                        (of_contexts if value is context else of_arms).setdefault(name, set()).add(
                            len(values)
                        )
                        fractional.update([name] * (float in map(type, values)))
    for lengths, vector in (of_contexts, decisions.context_vector), (of_arms, decisions.arm_vector):
        for name in list(lengths):
            if len(lengths[name]) > 1 and name not in fractional and name not in decisions.given.kinds:
                decisions.kinds[name] = "tags"
                decisions.needed.add(name)
                tally.note(f"{quote(name)} lists whole numbers, and its length varies, so it is read as tags")
        vector.refuse_unsuitable(lengths)


def json_context(text: bytes, tally: RowTally) -> Features:
    """The features of a context."""
    return JsonFeatures(decode(text, _OBJECT)).features(tally.column_decisions.context_vector, tally)


def _action(text: bytes, tally: RowTally) -> Action:
    value = decode(text, _OBJECT)
    found, tag = JsonFeatures(value), value.get("_tag")
    features = found.features(tally.column_decisions.arm_vector, tally)
    return Action.of(
        str(tag) if isinstance(tag, str | int) else "", features, found.indicators(features), found.has_words
    )


def _inner_labels(actions: bytes) -> dict[int, str]:
    """The labels that actions carry themselves, by their place."""
    if b'"_label' not in actions:
        return {}
    labels = (_take_label(decode(item, _EVENT)) for item in decode(actions, _ACTIONS))
    return {place: label for place, label in enumerate(labels) if ":" in label}


def _take_label(example: dict[str, Raw]) -> str:
    """Remove an example's label, and return it as the text format writes it, or "" for none."""
    label = decode(example.pop("_label"), ANY) if "_label" in example else None
    if isinstance(label, str):
        return label.strip()
    if label is None:
        keys = [key for key in example if key.startswith("_label_")]
        label = {key.removeprefix("_label_"): decode(example.pop(key), ANY) for key in keys}
        if not label:
            return ""
    parts: dict[str, Any] = {k.lower(): v for k, v in label.items()} if isinstance(label, dict) else {}
    if "cost" not in parts:
        raise BadRow("invalid label", f"the label {quote(label)} has no Action, Cost and Probability")
    chance = f":{parts['probability']}" if parts.get("probability") is not None else ""
    return f"{parts.get('action', '')}:{parts['cost']}{chance}"


def _label_index(event: dict[str, Raw], count: int) -> int:
    if "_labelIndex" not in event:
        raise BadRow("invalid event", "the event has no _labelIndex to say which action was shown")
    index = decode(event.pop("_labelIndex"), _INDEX)
    if not 0 <= index < count:
        raise BadRow("arm is no candidate", f"_labelIndex is {index}, and _multi has {count} actions")
    return index
