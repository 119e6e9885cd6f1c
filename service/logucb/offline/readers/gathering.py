"""Brings the placements of each list together, where a file has rows of other lists between them."""

import heapq
from collections.abc import Hashable, Iterable, Iterator

from logucb.offline.readers.tally import RowTally
from logucb_core import LoggedDecision

_Held = tuple[LoggedDecision, tuple[str, str, int, str | None]]


def gathered(decisions: Iterable[LoggedDecision], tally: RowTally) -> Iterator[LoggedDecision]:
    """The decisions in order, except that a scattered list comes whole, where its last row is.

    The tally names each decision's own row while it is out.
    """
    held: dict[Hashable, list[_Held]] = {}
    ends: list[tuple[int, int, Hashable]] = []
    path, line = "", 0
    for count, decision in enumerate(decisions):
        while ends and (ends[0][0] < tally.line or tally.line <= line or tally.path != path):
            yield from _released(held.pop(heapq.heappop(ends)[2]), tally)
        path, line = tally.path, tally.line
        if not tally.list_end:
            yield decision
            continue
        list_id = decision.placing.list_id
        if list_id not in held:
            heapq.heappush(ends, (tally.list_end, count, list_id))
        held.setdefault(list_id, []).append((decision, (path, tally.unit, line, tally.decision_id)))
    for _, _, list_id in sorted(ends):
        yield from _released(held.pop(list_id), tally)


def _released(rows: list[_Held], tally: RowTally) -> Iterator[LoggedDecision]:
    place = tally.path, tally.unit, tally.line, tally.decision_id
    for decision, (tally.path, tally.unit, tally.line, tally.decision_id) in rows:
        yield decision
    tally.path, tally.unit, tally.line, tally.decision_id = place
