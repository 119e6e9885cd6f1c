"""DSJSON, the log of Vowpal Wabbit's reinforcement-learning client and of Azure Personalizer."""

from collections.abc import Iterable, Iterator

import msgspec
from msgspec import Raw, field

from logucb.offline.readers import cells
from logucb.offline.readers.errors import BadRow
from logucb.offline.readers.json_values import records
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.tally import RowTally
from logucb.offline.readers.times import TimeColumn
from logucb.offline.readers.vw_actions import ID_NOTE, is_click, without
from logucb.offline.readers.vw_json import JsonEvents
from logucb.offline.readers.vw_slots import json_slots, placements
from logucb_core import LoggedDecision


class _Line(msgspec.Struct, gc=False):
    c: dict[str, Raw] | None = None
    ranking: list[int] | None = field(default=None, name="a")
    chances: list[float] | None = field(default=None, name="p")
    cost: float | None = field(default=None, name="_label_cost")
    probability: float | None = field(default=None, name="_label_probability")
    index: int | None = field(default=None, name="_labelIndex")
    action: int | None = field(default=None, name="_label_Action")
    skip: bool | None = field(default=None, name="_skipLearn")
    time: str | float | None = field(default=None, name="Timestamp")
    id: str | int | None = field(default=None, name="EventId")
    pdrop: float | None = None
    outcomes: Raw = field(default=Raw(b"[]"), name="_outcomes")


class _Identified(msgspec.Struct, gc=False):
    id: str | int | None = field(default=None, name="EventId")
    cost: float | None = field(default=None, name="_label_cost")
    outcomes: Raw = field(default=Raw(), name="_outcomes")


_IDENTIFIED = msgspec.json.Decoder(_Identified, strict=False)
_LINE = msgspec.json.Decoder(_Line, strict=False)
# Logs round their probabilities.
_NEARLY_ONE = 0.999


def read_dsjson(
    lines: Iterable[str], options: LogOptions, tally: RowTally, by_numbers: bool | None
) -> Iterator[LoggedDecision]:
    """Yield the labelled events. `by_numbers` is as for `to_arms`."""
    tally.note(f"read as DSJSON; {ID_NOTE}")
    times = TimeColumn(order=options.date_order, time_format=options.time_format)
    events = JsonEvents(by_numbers, tally)
    contexts, candidates = events.contexts, events.candidates
    for line in records(lines, _LINE, tally):
        try:
            if line.skip:
                tally.skip("marked _skipLearn")
            elif line.c is None:
                if line.cost is not None:
                    raise BadRow(
                        "invalid event", "the event has a label and no context, 'c', so it is not DSJSON"
                    )
                tally.skip("reward only")
            elif "_slots" in line.c:
                actions = bytes(line.c.pop("_multi", b"[]"))
                slots = json_slots(bytes(line.c.pop("_slots")), bytes(line.outcomes), actions, tally.line)
                context, time = contexts[msgspec.json.encode(line.c)], _time(line, times)
                tally.decision_id = None if line.id is None else str(line.id)
                yield from placements(
                    context, candidates[actions], slots, options.click_cost, tally, time, _weight(line)
                )
            elif line.cost is None:
                tally.skip("unlabelled")
            else:
                arms = candidates[bytes(line.c.pop("_multi", b"[]"))]
                shown = _shown(line, len(arms.ids))
                chance = cells.propensity(_chance(line, shown))
                chances = line.chances
                if chances and (len(chances) < len(arms.ids) or 0 in chances) and by_numbers is not None:
                    arms, shown = without(arms, shown, _withheld(line, len(arms.ids)), tally)
                tally.decision_id = None if line.id is None else str(line.id)
                yield LoggedDecision(
                    contexts[msgspec.json.encode(line.c)],
                    arms,
                    shown,
                    is_click(line.cost, options.click_cost),
                    chance,
                    _time(line, times),
                    _weight(line),
                )
        except BadRow as fault:
            tally.reject(fault)


def event_ids(lines: Iterable[str], tally: RowTally) -> Iterator[str | None]:
    """The id of each labelled event. This is much quicker than reading the events."""
    for line in records(lines, _IDENTIFIED, tally):
        if line.cost is not None or len(line.outcomes):
            yield None if line.id is None else str(line.id)


def _time(line: _Line, times: TimeColumn) -> float | None:
    return None if line.time is None else times.read(str(line.time))


def _weight(line: _Line) -> float:
    pdrop = line.pdrop or 0.0
    if not 0 <= pdrop < 1:
        raise BadRow("invalid weight", f"pdrop is {pdrop:g}; it must be at least 0 and below 1")
    return cells.weight(1 / (1 - pdrop))


def _shown(line: _Line, count: int) -> int:
    """The place in `_multi` of the action that was shown."""
    if line.index is not None:
        index = line.index
    elif line.ranking:
        index = line.ranking[0] - _base(line.ranking)
    elif line.action is not None:
        index = line.action - 1
    else:
        raise BadRow("invalid event", "the event has no _labelIndex to say which action was shown")
    if not 0 <= index < count:
        raise BadRow("arm is no candidate", f"_labelIndex is {index}, and _multi has {count} actions")
    return index


def _base(ranking: list[int]) -> int:
    return 0 if 0 in ranking else 1


def _chance(line: _Line, shown: int) -> float | None:
    if line.probability is not None or not line.ranking or not line.chances:
        return line.probability
    return dict(zip(line.ranking, line.chances, strict=False)).get(shown + _base(line.ranking))


def _withheld(line: _Line, count: int) -> set[int]:
    """The places in `_multi` of the actions that had no chance of being shown."""
    ranking, chances = line.ranking or [], line.chances or []
    if len(ranking) != len(chances):
        return set()
    # A ranking that leaves actions out may count from 0 and yet hold no 0.
    from_zero = ranking[0] == line.index and max(ranking) < count
    base = 0 if from_zero else _base(ranking)
    ranked = {action - base: chance for action, chance in zip(ranking, chances, strict=True)}
    # An action that is not ranked had no chance only if the ranked ones have it all.
    unranked = 0 if sum(chances) > _NEARLY_ONE else None
    return {place for place in range(count) if ranked.get(place, unranked) == 0}
