"""A small sample of recent impressions, on which to ask the model what it has learned."""

from collections.abc import Sequence

import msgspec

from logucb.wire.features import decode_features, encode_features
from logucb_core import Declarations, Event

_EXAMPLES, _BYTES = 512, 256 << 10
# On busy traffic one event in about this many is taken, so the sample covers the last 50,000.
_LONGEST_STEP = 100
_GOLDEN = (5**0.5 - 1) / 2

Example = tuple[bytes, str, bytes]
"""A serialised context, an arm's id, and the arm's serialised features."""


class Examples(msgspec.Struct, array_like=True):
    """Which events it takes depends on their order alone. The order of the fields is their stored form."""

    seen: int = 0
    next: int = 0
    """The number of the next event to take."""
    taken: int = 0
    size: int = 0
    rows: list[Example] = []

    def take(self, events: Sequence[Event], declarations: Declarations) -> None:
        first, self.seen = self.seen, self.seen + len(events)
        while self.next < self.seen:
            event = events[self.next - first]
            # Uneven steps follow no period in the traffic, such as that of a list's positions.
            spread = 2 * min(self.next // _EXAMPLES, _LONGEST_STEP)
            self.taken += 1
            self.next += 1 + int(spread * (self.taken * _GOLDEN % 1))
            if event.shown:
                # What the model is told to ignore must not be kept here.
                context, arm = (
                    declarations.read(event.context, "context"),
                    declarations.read(event.arm, "arm"),
                )
                self._add((encode_features(context), event.arm_id, encode_features(arm)))

    def _add(self, row: Example) -> None:
        if (size := sum(map(len, row))) <= _BYTES // 8:
            self.rows.append(row)
            self.size += size
        while self.rows and (len(self.rows) > _EXAMPLES or self.size > _BYTES):
            self.size -= sum(map(len, self.rows.pop(0)))


def as_events(rows: Sequence[Example]) -> list[Event]:
    return [Event(decode_features(context), arm_id, decode_features(arm)) for context, arm_id, arm in rows]
