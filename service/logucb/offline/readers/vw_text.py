"""Vowpal Wabbit's text. A --cb_adf event is an optional shared line, a line an action, and a blank line.

A CCB event is the same, with `ccb` before each line, and then a line for each slot.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from logucb.cache import Memo
from logucb.offline.readers.errors import BadFile, BadRow, quote
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.tally import RowTally
from logucb.offline.readers.text import MAX_LINE, damage
from logucb.offline.readers.vw_actions import (
    ID_NOTE,
    Action,
    is_withheld,
    read_label,
    to_arms,
    without,
)
from logucb.offline.readers.vw_features import TextFeatures
from logucb.offline.readers.vw_slots import SLATES, Slot, placements, text_slot
from logucb_core import Arms, Features, LoggedDecision

_MAX_ACTIONS = 100_000
_LABEL = re.compile(r"[^\s:]*:[-+.\deE]+:[-+.\deE]+")
_BLANK_LINE = re.compile(r"\n[^\S\n]*(?![^\n])")
_SHARED = "\nshared |"
_ACTION = r"[\w.-]*+\|.*+"
_ONE_LABEL = re.compile(rf"((?:{_ACTION}\n)*)(\d+:[^\s|]+) ({_ACTION}(?:\n{_ACTION})*)")
_SECOND_LABEL = (
    "the event has a second label; in --cb_adf text a blank line ends each event, "
    "and plain --cb text, with an event on each line, is read with --format vw-cb"
)
_CCB_LAYOUT = (
    "a CCB event is 'ccb shared |', then each 'ccb action |', then each 'ccb slot |', then a blank line"
)
_TOUCHING = "a label or 'shared' that touches the bar is only a tag; put a space between"

_Choice = tuple[Arms, int, bool, float | None]
"""The arms, the shown one's place, the click and the propensity."""


def read_vw_text(
    batches: Iterable[list[str]], options: LogOptions, tally: RowTally, by_numbers: bool | None
) -> Iterator[LoggedDecision]:
    """Yield the labelled events in batches of lines. `by_numbers` is as for `to_arms`."""
    layout = ""
    events = _Events(options.click_cost, tally, by_numbers)
    for first, text in _paragraphs(batches, tally):
        try:
            if layout and (decision := events.parse_usual(text, first)):
                yield decision
                continue
            lines = text[1:].split("\n")
            has_slots = lines[-1].lstrip().startswith("ccb ") or lines[0].lstrip().startswith("ccb ")
            if not layout and not all(line.lstrip().startswith("#") for line in lines):
                layout = "CCB" if has_slots else "--cb_adf"
                tally.note(f"read as Vowpal Wabbit {layout} text; {ID_NOTE}")
            if has_slots:
                yield from events.parse_slots(lines, first)
            elif decision := events.parse(lines, first):
                yield decision
        except BadRow as fault:
            tally.reject(fault)


def _paragraphs(batches: Iterable[list[str]], tally: RowTally) -> Iterator[tuple[int, str]]:
    """Each event's first line number, and its text, with a newline before each line."""
    text, first, count = "", 1, 0
    for lines in chain(batches, [[""]]):
        for follows_blank, piece in enumerate(_BLANK_LINE.split("\n".join(["", *lines]))):
            if follows_blank:
                if text:
                    yield first, text
                text, first, count = "", first + count + 1, 0
            text += piece
            count += piece.count("\n")
            if len(text) - count > 4 * MAX_LINE or count > _MAX_ACTIONS:
                tally.line = first
                raise tally.error("this event is too long; a blank line must end each event")


def plain_text_events(lines: Iterable[str], tally: RowTally) -> Iterator[tuple[str, str]]:
    """The label and the context of each event of plain --cb text, for `read_plain`."""
    tally.note("read as Vowpal Wabbit plain --cb text; arm ids are the actions' numbers")
    names: Memo[str, str] = Memo(_lone_action_id)
    for tally.line, line in enumerate(lines, 1):
        words, tag, body = split_line(line)
        if words and words[0].startswith("#"):
            continue
        if body is not None:
            if tag and _LABEL.fullmatch(tag):
                tally.note(_TOUCHING)
            tally.fingerprinted = None, tag or names[body]
            yield " ".join(words), body
        elif line.strip():
            tally.reject(_no_bar(line))


def _lone_action_id(body: str) -> str:
    """Fingerprints are stored, and the first release read a plain event as one --cb_adf action."""
    try:
        return _action(f"|{body}").name or "0"
    except BadRow:
        return ""


def split_line(line: str) -> tuple[list[str], str, str | None]:
    """The words of a line's label, its tag, and what follows its first bar, or None if it has none."""
    head, bar, body = line.partition("|")
    words = head.split()
    tagged = words and words[0][0] != "#" and ((bar and not head[-1].isspace()) or words[-1][0] == "'")
    tag = words.pop().removeprefix("'") if tagged else ""
    return words, tag, body if bar else None


def _no_bar(line: str) -> BadRow:
    return damage(line) or BadRow("invalid event", f"the line {quote(line)} has no | before its features")


class _Events:
    def __init__(self, click_cost: float | None, tally: RowTally, by_numbers: bool | None) -> None:
        self._by_numbers = by_numbers
        self._click_cost = click_cost
        self._tally = tally
        self._labels: Memo[str, tuple[bool, float | None]] = Memo(lambda text: read_label(text, click_cost))
        self._contexts: Memo[str, Features] = Memo(text_context)
        self._actions: Memo[str, Action] = Memo(_action)
        self._arms: Memo[str, Arms] = Memo(self._candidates)
        self._choices: Memo[str, _Choice | None] = Memo(self._choice)
        self._places: Sequence[int] = []

    def parse_usual(self, text: str, first: int) -> LoggedDecision | None:
        """The quick way for a shared line, if any, and then actions with one label. None for other events."""
        tally, shared = self._tally, ""
        tally.line = first
        if text.startswith(_SHARED):
            shared, _, text = text[len(_SHARED) :].partition("\n")
            first += 1
        else:
            text = text[1:]
        context = self._contexts[shared]
        tally.line = first
        if (choice := self._choices[text]) is None:
            return None
        tally.line = first + choice[1]
        return LoggedDecision(context, *choice)

    def parse(self, lines: list[str], first: int) -> LoggedDecision | None:
        tally = self._tally
        context = label = None
        shown = label_line = 0
        actions: list[str] = []
        withheld: dict[int, str] = {}
        places: list[int] = []
        self._places = places
        for number, line in enumerate(lines, first):
            if line[0] != "|":
                tally.line = number
                words, tag, body = split_line(line)
                if words and words[0].startswith("#"):
                    continue
                if words == ["shared"]:
                    if actions or context is not None:
                        raise BadRow("invalid event", "a shared line must open its event, after a blank line")
                    context = self._contexts[body or ""]
                    continue
                if body is None:
                    raise _no_bar(line)
                if len(words) > 1:
                    if words[0] == "slates":
                        raise BadFile(SLATES)
                    detail = f"{quote(' '.join(words))} is not one label, action:cost:probability"
                    raise BadRow("invalid label", detail)
                if not words:
                    if tag == "shared" or _LABEL.fullmatch(tag):
                        tally.note(_TOUCHING)
                elif words[0][-1] in "0." and is_withheld(words[0]):
                    withheld[len(actions)] = words[0]
                elif not words[0].isdecimal():
                    if label is not None:
                        raise BadRow("invalid label", _SECOND_LABEL)
                    label, shown, label_line = self._labels[words[0]], len(actions), number
                line = f"{tag}|{body}"
            actions.append(line)
            places.append(number)
        if label is None and withheld:
            # With no other label, this is the shown action's, and its propensity is at fault.
            shown = min(withheld)
            tally.line = places[shown]
            label = self._labels[withheld[shown]]
        if label is None:
            if context is not None and not actions:
                raise BadRow("invalid event", "the shared line is followed by no action")
            if actions:
                tally.skip("unlabelled")
            return None
        arms = self._arms["\n".join(actions)]
        if withheld:
            arms, shown = without(arms, shown, withheld, tally)
        tally.line = label_line
        return LoggedDecision(self._contexts[""] if context is None else context, arms, shown, *label)

    def parse_slots(self, lines: list[str], first: int) -> Iterator[LoggedDecision]:
        """The placements of a CCB event."""
        tally, context = self._tally, None
        actions: list[str] = []
        slots: list[Slot] = []
        places: list[int] = []
        self._places = places
        for tally.line, line in enumerate(lines, first):
            words, tag, body = split_line(line)
            if words and words[0].startswith("#"):
                continue
            if body is None:
                raise _no_bar(line)
            if words[:2] == ["ccb", "slot"] and actions:
                if ":" in tag:
                    tally.note(_TOUCHING)
                slots.append(text_slot(words[2:], tally.line))
            elif words == ["ccb", "action"] and not slots:
                actions.append(f"{tag}|{body}")
                places.append(tally.line)
            elif words == ["ccb", "shared"] and context is None and not actions:
                context = self._contexts[body]
            else:
                raise BadRow("invalid event", f"the line {quote(line)} does not fit here; {_CCB_LAYOUT}")
        if not slots:
            raise BadRow("invalid event", f"the event has no slot; {_CCB_LAYOUT}")
        context = self._contexts[""] if context is None else context
        for decision in placements(context, self._arms["\n".join(actions)], slots, self._click_cost, tally):
            tally.line = slots[decision.position].line
            yield decision

    def _choice(self, text: str) -> _Choice | None:
        """What an event's action lines say, the first of which is the tally's."""
        # The tag "shared" calls for a note, which `parse` makes.
        if "shared|" in text or not (found := _ONE_LABEL.fullmatch(text)):
            return None
        before, label, after = found.groups()
        tally, shown = self._tally, before.count("\n")
        self._places = range(tally.line, tally.line + _MAX_ACTIONS)
        tally.line += shown
        click, propensity = self._labels[label]
        return self._arms[before + after], shown, click, propensity

    def _candidates(self, text: str) -> Arms:
        tally, actions = self._tally, []
        for tally.line, line in zip(self._places, text.split("\n"), strict=False):
            actions.append(self._actions[line])
        return to_arms(actions, self._by_numbers)


def text_context(body: str) -> Features:
    """The features that follow a line's first bar."""
    return TextFeatures(body).features()


def _action(line: str) -> Action:
    tag, _, body = line.partition("|")
    found = TextFeatures(body)
    return Action.of(tag, found.features(), found.indicators())
