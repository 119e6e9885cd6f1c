"""Which of Vowpal Wabbit's layouts the first lines of a file are in."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from logucb.offline.readers.errors import BadFile, BadRow
from logucb.offline.readers.json_values import ANY, decode
from logucb.offline.readers.vw_actions import is_withheld
from logucb.offline.readers.vw_slots import SLATES
from logucb.offline.readers.vw_text import split_line

_DSJSON = re.compile(r'"(?:_label_cost|_labelIndex|_multi|_skipLearn|RewardValue)"\s*:')
_LINE = re.compile(r"\s*(?:(?:shared|(?:\d+\s+)*[^\s:|,;]*:[^\s|,;]+)\s+(?:[\d:.+-]+\s+)*(?:[^\s|]+\s*)?)?\|")
_TAGGED = re.compile(r"[^\s|]*\||\s*(?:\d+\s+)+\|")
_CCB = re.compile(r"\s*ccb\s+(?:shared|action|slot)\b[^|]*\|")
_SLATES = re.compile(r"\s*slates\s+(?:shared|action|slot)\b[^|]*\|")
_CONTINUOUS = re.compile(r"\s*ca\s+(?:\S+:\S+:\S+\s+)?\|")
_SUPERVISED = re.compile(r"\s*(?:[-+]?[\d.]+ +){1,3}(?:'?\w+ ?)?\|(?!.*\| )")
_NO_ARMS = "this is a Vowpal Wabbit log of continuous actions (--cats); only choices among arms can be read"


def refuse_other_text(lines: list[str]) -> None:
    """Raise `BadFile` if the lines are Vowpal Wabbit's text for a problem with no click for each arm."""
    for pattern, message in ((_SLATES, SLATES), (_CONTINUOUS, _NO_ARMS)):
        if sum(bool(pattern.match(line)) for line in lines) > len(lines) / 2:
            raise BadFile(message)
    if all(map(_SUPERVISED.match, lines)):
        raise BadFile(
            "this is Vowpal Wabbit text for supervised learning, which does not say what was shown; "
            "a bandit's labels are action:cost:probability"
        )


def is_text(lines: list[str]) -> bool:
    """Whether most lines, none of them blank, are as --cb, --cb_adf or --ccb_explore_adf writes them."""
    if sum(bool(_CCB.match(line)) for line in lines) > len(lines) / 2:
        return True
    fitting = sum(bool(_LINE.match(line) or _TAGGED.match(line)) for line in lines)
    return fitting > len(lines) / 2 and any(map(_LINE.match, lines))


def is_plain_text(lines: list[str]) -> bool:
    """Whether each line is a whole event, as in --cb, and not one action of an event, as in --cb_adf."""
    lines = [line for line in lines if not line.lstrip().startswith("#")]
    runs = groupby(lines, lambda line: bool(line.strip()))
    blocks = [[split_line(line)[0] for line in run] for filled, run in runs if filled]
    heads = [words for block in blocks for words in block]
    labels = [words for words in heads if any(":" in word and not is_withheld(word) for word in words)]
    if ["shared"] in heads or not labels or any(map(_CCB.match, lines)):
        return False
    if sum(len(words) > 1 and all(word[0].isdigit() for word in words) for words in labels) > len(labels) / 2:
        return True
    if len(blocks) == len(heads):
        # As an event of --cb_adf, a lone action would be shown for certain.
        return not all(re.fullmatch(r"0:.*|[^:]*:[^:]*(?::1(?:\.0*)?)?", words[0]) for words in labels)
    # An event of --cb_adf has one label and at least one line without.
    return len(labels) > len(heads) / 2 and len(labels) > len(blocks)


def json_format(lines: list[str]) -> str | None:
    """The format, "dsjson" or "vw-json", or None for JSON that is not Vowpal Wabbit's."""
    events = list(_objects(lines))
    contexts = [event["c"] for event in events if isinstance(event.get("c"), dict)]
    if any(map(_is_slate, events)):
        raise BadFile(SLATES)
    if any("_label_ca" in event for event in events):
        raise BadFile(_NO_ARMS)
    if not any("_multi" in context for context in contexts) and any(map(_is_example, events)):
        return "vw-json"
    return "dsjson" if any(map(_DSJSON.search, lines)) else None


def is_plain_json(lines: list[str]) -> bool:
    """Whether the events of a --json log have numbered actions, and no `_multi`."""
    return not any('"_multi"' in line for line in lines)


def _is_slate(event: dict[str, Any]) -> bool:
    context = event["c"] if isinstance(event.get("c"), dict) else event
    return "_slots" in context and "_multi" in context and "_label_cost" in event and "_outcomes" not in event


def _is_example(event: dict[str, Any]) -> bool:
    label = event.get("_label")
    if isinstance(label, dict):
        return "cost" in map(str.lower, label)
    spread = {"_label_action", "_label_cost"} <= set(map(str.lower, event)) and "EventId" not in event
    return "_multi" in event or spread or (isinstance(label, str) and ":" in label)


def _objects(lines: list[str]) -> Iterator[dict[str, Any]]:
    for line in lines:
        try:
            value = decode(line, ANY)
        except BadRow:
            continue
        if isinstance(value, dict):
            yield value
