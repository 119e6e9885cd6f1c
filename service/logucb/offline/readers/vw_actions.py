"""What Vowpal Wabbit's formats share: actions that have no ids, and costs in place of clicks."""

from __future__ import annotations

import hashlib
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from logucb.offline.readers import cells
from logucb.offline.readers.errors import BadFile, BadRow, quote
from logucb.offline.readers.json_values import FeatureSet
from logucb.offline.readers.tally import RowTally
from logucb_core import Arms, Features, LoggedDecision
from logucb_core.features import NO_FEATURES

ID_NOTE = "arm ids are the actions' tags, else their id feature, else made from their other features"
WITHHELD_NOTE = "actions that had no chance of being shown are not candidates"

_WITHHELD = re.compile(r"[^\s:]*:[^\s:]*:0(?:\.0*)?")
_ID_NAMES = ("id", "arm", "arm_id", "action_id", "item_id", "ad_id")
_READABLE_LENGTH = 48
_EVENTS_TO_JUDGE = 200


class Action(NamedTuple):
    """One candidate. `name` comes from its content alone, so it is the same in every event and every run."""

    tag: str
    name: str
    features: Features
    only_named: bool
    """Whether the name says all that the features do."""
    indicators: Features

    @staticmethod
    def of(tag: str, features: Features, found: FeatureSet, has_words: bool = False) -> Action:
        """`found` is the indicator form of the features, which lacks the words of any `_text`."""
        indicators = features if found.numeric is features.numeric and not has_words else found.features()
        single = len(found.numeric) + len(found.categorical) == 1
        for name, text in found.categorical.items():
            if text and (single or name.rpartition(".")[2].lower() in _ID_NAMES):
                return Action(tag, text, features, single and not has_words, indicators)
        # Numbers are left out of a name, as an arm's price or score may change from event to event.
        parts = sorted([*found.indicators, *(f"{name}={text}" for name, text in found.categorical.items())])
        return Action(tag, _readable(parts), features, False, indicators)


def to_arms(actions: Sequence[Action], by_numbers: bool | None) -> Arms:
    """Give each action a distinct id.

    Where nothing but numbers tells actions apart, the id is a digest of those if `by_numbers`, and else
    the action's place: numbers that are fresh in each event would make a new arm every time. While that is
    being judged, `by_numbers` is None, and the arms have their features in indicator form.
    """
    features = [action.features for action in actions]
    if by_numbers is None:
        features = [action.indicators for action in actions]
    tags = [action.tag for action in actions]
    if _distinct(tags):
        return Arms.of_checked(tags, features)
    names = [action.name for action in actions]
    if _distinct(names):
        kept = [NO_FEATURES if a.only_named else its for a, its in zip(actions, features, strict=True)]
        return Arms.of_checked(names, kept)
    return Arms.of_checked(_numbered(actions, Counter(names), bool(by_numbers)), features)


def _distinct(names: list[str]) -> bool:
    return all(names) and len(set(names)) == len(names)


def _numbered(actions: Sequence[Action], counts: Counter[str], by_numbers: bool) -> list[str]:
    if len(counts) == 1 and not by_numbers:
        return list(map(str, range(len(actions))))
    ids: dict[str, None] = {}
    for place, action in enumerate(actions):
        name = action.name
        if counts[name] > 1 or not name:
            name += f"~{_digest(repr(sorted(action.indicators.numeric.items())))}"
        while name in ids:
            name += f"#{place}"
        ids[name] = None
    return list(ids)


def numbers_name_arms(decisions: Iterable[LoggedDecision]) -> bool:
    """Whether, in a log's first events, arms named by their place turn out to recur in other places."""
    places: dict[int, set[int]] = {}
    seen = 0
    for decision in islice(decisions, _EVENTS_TO_JUDGE):
        arms = decision.arms
        if arms.named and arms.ids == tuple(map(str, range(len(arms)))):
            seen += len(arms)
            for place, features in enumerate(arms.named):
                places.setdefault(hash(frozenset(features.numeric.items())), set()).add(place)
    return 1 < len(places) <= seen / 2 and any(len(found) > 1 for found in places.values())


def without(arms: Arms, shown: int, withheld: Collection[int], tally: RowTally) -> tuple[Arms, int]:
    """The candidates, less those at the `withheld` places, and the shown arm's place among them.

    Arms are named first and left out afterwards, so that an id does not depend on what else was on offer.
    """
    if not withheld:
        return arms, shown
    tally.note(WITHHELD_NOTE)
    kept = [place for place in range(len(arms)) if place == shown or place not in withheld]
    return Arms.of_checked([arms.ids[place] for place in kept], list(map(arms.features, kept))), kept.index(
        shown
    )


def is_withheld(label: str) -> bool:
    """Whether a label gives its action a probability of 0."""
    return bool(_WITHHELD.fullmatch(label))


def read_label(text: str, click_cost: float | None) -> tuple[bool, float | None]:
    """The click and the propensity in action:cost:probability."""
    try:
        _, first, *rest = text.split(":", 2)
        cost, chance = float(first), float(rest[0]) if rest else None
    except ValueError:
        raise BadRow("invalid label", f"the label {quote(text)} is not action:cost:probability") from None
    return is_click(cost, click_cost), cells.propensity(chance)


def is_click(cost: float, click_cost: float | None) -> bool:
    """By convention a click costs -1 and no click costs 0. Any other scheme has to be stated."""
    if not math.isfinite(cost):
        raise BadRow("invalid cost", f"the cost is {cost}; it must be finite")
    if click_cost is not None:
        return math.isclose(cost, click_cost, rel_tol=1e-6)
    if cost == 0 or cost == -1:
        return cost == -1
    if cost == 1:
        raise BadFile(
            "the cost is +1, so it is unclear which cost is a click; pass --click-cost 0 if 1 is a loss, "
            "or --click-cost 1 if it is a reward"
        )
    raise BadRow(
        "invalid cost",
        f"the cost is {cost:g}, and not -1 (a click) or 0; say which cost is a click with --click-cost",
    )


def _readable(parts: list[str]) -> str:
    name = " ".join(parts)
    return name if len(name) <= _READABLE_LENGTH else f"{name[: _READABLE_LENGTH - 13]}~{_digest(name)}"


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=6).hexdigest()
