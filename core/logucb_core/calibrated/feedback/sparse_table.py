"""The tail's entries: a hash table of running sums, with a limit on its size."""

import numpy as np
from numpy.typing import NDArray

from logucb_core.arrays import Floats, Indices, Keys, Mask, padded
from logucb_core.calibrated import tuning

# 2^64 over the golden ratio: the top bits of a key times this are evenly spread (Fibonacci hashing).
_SPREAD = 0x9E3779B97F4A7C15
# As an operand, an array of no dimensions is quicker than a scalar.
_SPREAD_ARRAY = np.array(_SPREAD, np.uint64)
# So few keys are quicker to follow one at a time than in further passes over arrays.
_FEW_KEYS = 12


class SparseTable:
    """Entries in order of arrival, behind an index with linear probing. Entry 0 stands for a missing key.

    Learning reads `settled`, the sums as of the last `settle`. So what an event adds does not depend on how
    the events since then were grouped, and many can be added at once.
    """

    def __init__(self, keys: Keys, groups: NDArray[np.int16], sums: Floats, last_used: Floats) -> None:
        self.size = len(keys)
        self.keys, self.groups = keys, groups
        self.sums = sums
        """A row for each entry: its clicks, and the clicks expected without it."""
        self.settled = sums.copy()
        self.last_used = last_used
        """The event count at which each entry was last settled. It is infinite while one is unsettled."""
        self._unsettled: list[Indices] = []
        self._reindex()

    @staticmethod
    def empty() -> "SparseTable":
        return SparseTable(np.zeros(1, np.uint64), np.zeros(1, np.int16), np.zeros((1, 2)), np.zeros(1))

    def find(self, keys: Keys) -> Indices:
        """Each key's entry, in the shape of `keys`."""
        flat = keys.ravel()
        if len(flat) <= _FEW_KEYS:
            shift = self._shift.item()
            few = [self._probe(key, key * _SPREAD >> shift) for key in flat.tolist()]
            return np.array(few, np.intp).reshape(keys.shape)
        places = self._home(flat)
        entries = self._index.take(places).astype(np.intp)
        pending = np.logical_and(self.keys.take(entries) != flat, entries).nonzero()[0]
        places = places.take(pending)
        while len(pending) > _FEW_KEYS:
            places += 1
            entries[pending] = found = self._index.take(places, mode="wrap")
            others = np.logical_and(self.keys.take(found) != flat.take(pending), found).nonzero()[0]
            pending, places = pending.take(others), places.take(others)
        for at, place in zip(pending.tolist(), places.tolist(), strict=True):
            entries[at] = self._probe(flat.item(at), place + 1)
        return entries.reshape(keys.shape)

    def insert(self, keys: Keys, limit: int) -> Indices:
        """Make entries for missing keys, which may repeat. Those that come when it is full get entry 0."""
        distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        order = first.argsort()[: max(0, limit - self.size)]
        new = np.arange(self.size, self.size + len(order))
        self.size += len(order)
        if self.size > len(self.keys):
            room = min(2 * self.size, limit)
            self.keys, self.groups = padded(self.keys, room), padded(self.groups, room)
            self.sums, self.settled = padded(self.sums, room), padded(self.settled, room)
            self.last_used = padded(self.last_used, room)
        self.keys[new] = distinct[order]
        if self.size > tuning.MAX_TABLE_LOAD * len(self._index):
            self._reindex()
        else:
            self._enter(new)
        entries = np.zeros(len(distinct), np.intp)
        entries[order] = new
        return entries[inverse]

    def add(self, entries: Indices, clicks: Floats, expected: Floats) -> None:
        """Add to entries' sums, in order. What is added to entry 0 is dropped."""
        if np.count_nonzero(clicks):
            np.add.at(self.sums[:, 0], entries, clicks)
        np.add.at(self.sums[:, 1], entries, expected)
        self.sums[0] = 0
        self.unsettle(entries)

    def unsettle(self, entries: Indices) -> None:
        self.last_used[entries] = np.inf
        self._unsettled.append(entries)

    def settle(self, events: int) -> None:
        if self._unsettled:
            entries, self._unsettled = np.concatenate(self._unsettled), []
            self.settled[entries], self.last_used[entries] = self.sums.take(entries, 0), events

    def scale(self, factor: float, which: Mask | slice = slice(None)) -> None:
        self.sums[: self.size][which] *= factor
        self.settled[: self.size][which] *= factor

    def keep(self, usefulness: Floats, count: int) -> None:
        """Keep the `count` most useful entries, all of which must be settled."""
        # Rounding that differs between replicas must not change the choice.
        rough = usefulness.astype(np.float32)
        rough[0] = np.inf
        least = np.partition(rough, -count)[-count]
        kept = rough > least
        kept[np.flatnonzero(rough == least)[np.count_nonzero(kept) - count :]] = True
        entries = np.flatnonzero(kept)
        self.keys, self.groups = self.keys.take(entries), self.groups.take(entries)
        self.sums, self.last_used = self.sums.take(entries, 0), self.last_used.take(entries)
        self.settled, self.size = self.sums.copy(), len(entries)
        self._reindex()

    def _probe(self, key: int, place: int) -> int:
        while (entry := self._index.item(place % len(self._index))) and self.keys.item(entry) != key:
            place += 1
        return entry

    def _home(self, keys: Keys) -> Indices:
        return ((keys * _SPREAD_ARRAY) >> self._shift).view(np.int64)

    def _reindex(self) -> None:
        bits = max(10, int(self.size / tuning.MAX_TABLE_LOAD).bit_length())
        self._index, self._shift = np.zeros(1 << bits, np.int32), np.array(64 - bits, np.uint64)
        # In order of their homes, each entry takes its home or the place after the one before it.
        ordered = np.sort(self._home(self.keys[1 : self.size]) << 32 | np.arange(1, self.size))
        entries, ranks = ordered & 0xFFFFFFFF, np.arange(len(ordered))
        places = np.maximum.accumulate((ordered >> 32) - ranks) + ranks
        inside = places.searchsorted(len(self._index))
        self._index[places[:inside]] = entries[:inside]
        self._enter(entries[inside:])

    def _enter(self, entries: Indices) -> None:
        places = self._home(self.keys.take(entries))
        while len(entries):
            free = self._index.take(places) == 0
            self._index[places[free]] = entries[free]
            lost = self._index.take(places) != entries
            entries, places = entries[lost], (places[lost] + 1) % len(self._index)
