"""Vowpal Wabbit's conditional contextual bandit (CCB), whose events fill several slots in turn.

A slot's logged probability is conditional on the actions that earlier slots took. Used as the chance of that
action at that position, it would leave out the lists in which an earlier slot took the action, and so
understate every policy. So each placement also gets an availability, a product over the earlier slots i of

    1 - p_i(a)           if slot i logs the probability of every action, and else
    p_i(a_i) (m_i - 1)   for the action a_i that it took, among m_i on offer.

Either factor f has E[(slot i does not take a) / f] = 1, given the slots before it. Dividing by the product
therefore makes the weights unbiased. The second needs every action on offer to have had some chance.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
from msgspec import field

from logucb.offline.readers import cells
from logucb.offline.readers.errors import BadFile, BadRow, quote
from logucb.offline.readers.json_values import decode
from logucb.offline.readers.tally import RowTally
from logucb.offline.readers.vw_actions import is_click, without
from logucb_core import Arms, Features, LoggedDecision
from logucb_core.learner import MAX_POSITIONS

SLATES = (
    "this is a Vowpal Wabbit slates log, whose events have one cost for all slots; a list can be read only "
    "if each slot has its own, as in a CCB log"
)
# Logs round their probabilities.
_ROUNDING = 1e-3


class Slot(NamedTuple):
    """A slot and its label. Actions are numbered from 0, and the first is the one that was shown."""

    actions: Sequence[int] = ()
    chances: Sequence[float] = ()
    cost: float | None = None
    included: Sequence[int] = ()
    """The actions that it may take. Empty means all."""
    line: int = 0


class JsonSlot(msgspec.Struct, gc=False):
    """An entry of `_slots`, or of DSJSON's `_outcomes`."""

    actions: list[int] | int | None = field(default=None, name="_a")
    chances: list[float] | float | None = field(default=None, name="_p")
    cost: float | None = field(default=None, name="_label_cost")
    included: list[int] | None = field(default=None, name="_inc")


_JSON_SLOTS = msgspec.json.Decoder(list[JsonSlot] | None, strict=False)


def text_slot(words: Sequence[str], line: int) -> Slot:
    """From the words after `ccb slot`: a label such as 1:-1:0.8,0:0.2, and actions such as 0,1."""
    slot = Slot(line=line)
    for word in words:
        try:
            if ":" not in word and not slot.included:
                slot = slot._replace(included=[int(action) for action in word.split(",")])
                continue
            (action, cost, chance), *others = (part.split(":") for part in word.split(","))
            pairs = [(int(a), float(p)) for a, p in [(action, chance), *others]]
            if slot.actions:
                raise ValueError
            slot = Slot([a for a, _ in pairs], [p for _, p in pairs], float(cost), slot.included, line)
        except ValueError:
            raise BadRow(
                "invalid label",
                f"the slot's {quote(word)} is neither its one label, action:cost:probability, "
                "nor its one list of actions",
            ) from None
    return slot


def json_slots(slots: bytes, outcomes: bytes, actions: bytes, line: int) -> list[Slot]:
    """From `_slots`, `_outcomes` and `_multi`. As in Vowpal Wabbit, outcomes go to slots in order."""
    if b'"_slot_id"' in actions:
        raise BadFile(SLATES)
    described, labels = decode(slots, _JSON_SLOTS) or [], decode(outcomes, _JSON_SLOTS) or []
    if labels and len(labels) != len(described):
        raise BadRow("invalid event", f"the event has {len(described)} _slots and {len(labels)} _outcomes")
    return [
        Slot(
            [label.actions] if isinstance(label.actions, int) else label.actions or (),
            [label.chances] if isinstance(label.chances, float) else label.chances or (),
            label.cost,
            slot.included or (),
            line,
        )
        for slot, label in zip(described, labels or described, strict=True)
    ]


def placements(
    context: Features,
    arms: Arms,
    slots: Sequence[Slot],
    click_cost: float | None,
    tally: RowTally,
    time: float | None = None,
    weight: float = 1.0,
) -> list[LoggedDecision]:
    """A decision for each labelled slot. A fault in any slot makes the whole event a bad row."""
    if not 0 < len(slots) <= MAX_POSITIONS:
        raise BadRow(
            "invalid event", f"the event has {len(slots):,} slots; it must have from 1 to {MAX_POSITIONS}"
        )
    tally.note(
        "CCB events are read as lists, with their slots as positions; a slot's own features are not used"
    )
    every = set(range(len(arms)))
    withheld: set[int] = set()
    if any(slot.included for slot in slots):
        tally.note(
            "some slots take only some actions, while a replayed policy may put any candidate in any slot"
        )
        withheld = every.difference(*(slot.included or every for slot in slots))
    list_id, decisions = (tally.path, slots[0].line), []
    taken: set[int] = set()
    earlier: list[tuple[Slot, set[int]]] = []
    for position, slot in enumerate(slots):
        tally.line = slot.line
        offered = set(slot.included or every) - taken
        _check(slot, every, offered)
        chance = cells.propensity(slot.chances[0]) if slot.chances else None
        if slot.cost is not None:
            shown = slot.actions[0]
            factors = [_left_free(shown, *before, tally) for before in earlier]
            known = [factor for factor in factors if factor is not None]
            if chance is None or len(known) < len(factors):
                chance, known = None, []
            candidates, index = without(arms, shown, withheld, tally)
            if position >= len(candidates):
                raise BadRow("invalid event", f"the event has more slots than its {len(candidates)} actions")
            decision = LoggedDecision(
                context, candidates, index, is_click(slot.cost, click_cost), chance, time, weight
            )
            availability = max(math.prod(known), 1e-300) if known else None
            decisions.append(decision.at(position, list_id, availability=availability))
        taken.update(slot.actions[:1])
        earlier.append((slot, offered))
    for _ in range(len(slots) - len(decisions)):
        tally.skip("unlabelled")
    return decisions


def _check(slot: Slot, every: set[int], offered: set[int]) -> None:
    if unknown := {*slot.actions, *slot.included} - every:
        raise BadRow(
            "arm is no candidate",
            f"the slot names the action {min(unknown)}, and the actions are 0 to {len(every) - 1}",
        )
    if slot.cost is not None and not slot.actions:
        raise BadRow("invalid label", "the slot has a cost, and no _a to say which action it showed")
    if slot.actions and slot.actions[0] not in offered:
        raise BadRow(
            "arm is no candidate",
            f"the slot shows the action {slot.actions[0]}, which it excludes or an earlier slot took",
        )
    chances = slot.chances
    if (
        len(chances) > len(slot.actions)
        or not all(0 <= p <= 1 + 1e-6 for p in chances)
        or sum(chances) > 1.05
    ):
        raise BadRow(
            "invalid propensity", f"the slot's {quote(list(chances))} are not probabilities of its actions"
        )


def _left_free(action: int, slot: Slot, offered: set[int], tally: RowTally) -> float | None:
    """An earlier slot's factor of the availability, or None if the log does not say what the slot did."""
    if not slot.chances:
        return None
    if action not in offered:
        return 1.0
    chances, own = dict(zip(slot.actions, slot.chances, strict=False)), slot.chances[0]
    whole = len(chances) > 1 and sum(slot.chances) > 1 - _ROUNDING
    if whole or own >= 1 or offered <= chances.keys():
        return max(1 - chances.get(action, 0.0), own)
    tally.note(
        "slots give only the shown action's probability, so later slots count for less than they "
        "would with all probabilities, and every action on offer is assumed to have had some chance"
    )
    return own * (len(offered) - 1)
