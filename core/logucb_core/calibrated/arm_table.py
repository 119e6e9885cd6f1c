"""A model's arms. Each has a slot, for its level; the busiest also have a seat, for context effects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from logucb_core.arrays import Floats, Indices, padded

UNKNOWN = 0
"""The slot of an arm that was never shown. It holds no data, so it gives the prior."""
RETIRED = 1
"""The slot that holds the data of arms that have aged out. It has no level of its own."""
_FIRST = 2
# An arm is busy when it has this share of recent impressions, and so many clicks that its rate is known.
_BUSY_SHARE, _BUSY_CLICKS = 0.03, 20


class ArmTable:
    def __init__(self, ids: Sequence[str], seats: Indices, counts: Floats, max_seats: int) -> None:
        """`seats` and `counts` have a row for each slot, starting with the two reserved ones."""
        self.slots = dict(zip(ids, range(_FIRST, _FIRST + len(ids)), strict=True))
        self.seats = seats
        self.counts = counts
        """Columns: impressions, clicks, recent impressions, and the model's event count when last shown."""
        self.max_seats = max_seats
        self.seat_count = int(seats.max()) + 1

    @staticmethod
    def empty() -> ArmTable:
        return ArmTable([], np.zeros(_FIRST, np.intp), np.zeros((_FIRST, 4)), 0)

    @property
    def slot_count(self) -> int:
        return _FIRST + len(self.slots)

    @property
    def has_free_seat(self) -> bool:
        return self.seat_count <= self.max_seats

    def copy(self) -> ArmTable:
        size = self.slot_count
        return ArmTable(list(self.slots), self.seats[:size].copy(), self.counts[:size].copy(), self.max_seats)

    def owners(self) -> Indices:
        """Each seat's slot. Seat 0 is nobody's."""
        owners = np.zeros(self.seat_count, np.intp)
        seated = self.seats.nonzero()[0]
        owners[self.seats[seated]] = seated
        return owners

    def find(self, ids: Iterable[str], count: int) -> Indices:
        return np.fromiter(map(self.slots.get, ids, repeat(UNKNOWN)), np.intp, count)

    def clicks_of(self, arm_id: str) -> float:
        """As of the last refit."""
        return self.counts.item(self.slots.get(arm_id, UNKNOWN), 1)

    def busy(self) -> dict[str, int]:
        """The busy arms' slots, as of the last refit."""
        _, clicks, recent, _ = self.counts[_FIRST:].T
        found = np.flatnonzero((clicks >= _BUSY_CLICKS) & (recent >= _BUSY_SHARE * recent.sum())).tolist()
        ids = list(self.slots)
        return {ids[place]: place + _FIRST for place in found}

    def admit(self, ids: Sequence[str], shown: Sequence[bool]) -> Indices:
        """Events' slots. An arm gets one at its first impression, and a seat too while some are free."""
        known = self.slots.get
        slots = [
            known(arm_id) or (self._add(arm_id) if on else RETIRED)
            for arm_id, on in zip(ids, shown, strict=True)
        ]
        return np.array(slots, np.intp)

    def tally(self, slots: Indices, shown: Floats, clicked: Floats, events: int) -> None:
        """At a refit, count the fresh rows, the last of which is the model's event number `events`."""
        size = len(self.counts)
        impressions = np.bincount(slots, shown > 0, size)
        self.counts[:, 0] += impressions
        self.counts[:, 1] += np.bincount(slots, clicked > 0, size)
        self.counts[:, 2] = self.counts[:, 2] * 0.5 ** (len(slots) / 100_000) + impressions
        np.maximum.at(self.counts[:, 3], slots, np.arange(events - len(slots), events) + 1.0)

    def survivors(self, max_arms: int) -> Indices:
        """The slots to keep: all of them or, past the limit, the three quarters shown most recently."""
        if len(self.slots) <= max_arms:
            return np.arange(self.slot_count)
        recent = np.argsort(-self.counts[_FIRST : self.slot_count, 3], kind="stable")[: 3 * max_arms // 4]
        return np.concatenate([np.arange(_FIRST), np.sort(recent) + _FIRST])

    def rearranged(self, kept: Indices, max_seats: int) -> tuple[ArmTable, Indices]:
        """Keep some slots, and seat the busiest. Also returns each new seat's old seat, or 0 if it is new."""
        counts, old_seats = self.counts[kept], self.seats[kept]
        # Losing a seat loses what it held, so a holder yields only to an arm that is much busier.
        claim = (counts[:, 2] + 1e-300) * np.where(old_seats > 0, 4, 1)
        seated = np.sort(np.argsort(-claim[_FIRST:], kind="stable")[:max_seats]) + _FIRST
        seats = np.zeros(len(kept), np.intp)
        seats[seated] = np.arange(len(seated)) + 1
        ids = list(self.slots)
        table = ArmTable([ids[slot] for slot in (kept[_FIRST:] - _FIRST).tolist()], seats, counts, max_seats)
        return table, np.append(0, old_seats[seated])

    def _add(self, arm_id: str) -> int:
        slot = self.slots[arm_id] = self.slot_count
        if slot >= len(self.seats):
            self.seats, self.counts = padded(self.seats, 2 * slot), padded(self.counts, 2 * slot)
        if self.has_free_seat:
            self.seats[slot] = self.seat_count
            self.seat_count += 1
        return slot
