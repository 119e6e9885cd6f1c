"""A list's positions as columns of the context's vocabulary.

Column j is the step from position j - 1 to j: it is 1 at position j and below it on the page. So a position's
effect is a sum of steps, and independent priors on those make a random walk. A request has no position, so
its steps are 0, and it is scored at the first.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from logucb_core.features import Event

POSITION = "position"
"""The kind of these columns, and their family in the prior."""

_POSITION_OF = attrgetter("position")


def positions_of(events: Sequence[Any]) -> list[int] | None:
    """The position of each event or observation, or None if all are at the first."""
    if set(map(type, events)) == {Event}:
        return None
    positions = list(map(_POSITION_OF, events))
    return positions if any(positions) else None
