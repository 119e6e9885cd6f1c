"""A model's arms. Each has an index and a level; the busiest also have a block of context effects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from logucb_core.arrays import Floats, Indices, padded
from logucb_core.calibrated import tuning

UNKNOWN = 0
"""The index of an arm that was never shown. It holds no data, so it gives the prior."""
RETIRED = 1
"""The index that holds the data of arms that have aged out. It has no level of its own."""
_FIRST = 2


class ArmTable:
    def __init__(self, ids: Sequence[str], block_indices: Indices, counts: Floats, max_blocks: int) -> None:
        """The arrays have a row for each arm index, from the two reserved ones. Block 0 means none."""
        self.index_of = dict(zip(ids, range(_FIRST, _FIRST + len(ids)), strict=True))
        self.block_indices = block_indices
        self.counts = counts
        """Columns: impressions, clicks, recent impressions, and the model's event count when last shown."""
        self.max_blocks = max_blocks
        self.block_count = int(block_indices.max()) + 1

    @staticmethod
    def empty() -> ArmTable:
        return ArmTable([], np.zeros(_FIRST, np.intp), np.zeros((_FIRST, 4)), 0)

    @property
    def size(self) -> int:
        return _FIRST + len(self.index_of)

    @property
    def has_free_block(self) -> bool:
        return self.block_count <= self.max_blocks

    def copy(self) -> ArmTable:
        size = self.size
        return ArmTable(
            list(self.index_of), self.block_indices[:size].copy(), self.counts[:size].copy(), self.max_blocks
        )

    def owners(self) -> Indices:
        """The arm index of each block. Block 0 belongs to no arm."""
        owners = np.zeros(self.block_count, np.intp)
        holders = self.block_indices.nonzero()[0]
        owners[self.block_indices[holders]] = holders
        return owners

    def find(self, ids: Iterable[str], count: int) -> Indices:
        return np.fromiter(map(self.index_of.get, ids, repeat(UNKNOWN)), np.intp, count)

    def clicks_of(self, arm_id: str) -> float:
        """The arm's clicks, as of the last refit."""
        return self.counts.item(self.index_of.get(arm_id, UNKNOWN), 1)

    def ids_of(self, indices: Indices) -> list[str]:
        ids = list(self.index_of)
        return [ids[index - _FIRST] for index in indices.tolist()]

    def admit(self, ids: Sequence[str], shown: Sequence[bool]) -> Indices:
        """Events' arm indices. An arm gets one at its first impression, and a block too if one is free."""
        known = self.index_of.get
        indices = [
            known(arm_id) or (self._add(arm_id) if on else RETIRED)
            for arm_id, on in zip(ids, shown, strict=True)
        ]
        return np.array(indices, np.intp)

    def tally(self, indices: Indices, shown: Floats, clicked: Floats, events: int) -> None:
        """At a refit, count the fresh rows, the last of which is the model's event number `events`."""
        size = len(self.counts)
        impressions = np.bincount(indices, shown > 0, size)
        self.counts[:, 0] += impressions
        self.counts[:, 1] += np.bincount(indices, clicked > 0, size)
        self.counts[:, 2] = self.counts[:, 2] * 0.5 ** (len(indices) / tuning.RECENT_HALF_LIFE) + impressions
        np.maximum.at(self.counts[:, 3], indices, np.arange(events - len(indices), events) + 1.0)

    def survivors(self, max_arms: int) -> Indices:
        """The arm indices to keep: all of them or, past the limit, those shown most recently."""
        if len(self.index_of) <= max_arms:
            return np.arange(self.size)
        recent = np.argsort(-self.counts[_FIRST : self.size, 3], kind="stable")
        kept = np.sort(recent[: int(tuning.KEPT_ARM_SHARE * max_arms)])
        return np.concatenate([np.arange(_FIRST), kept + _FIRST])

    def rearranged(self, kept: Indices, max_blocks: int, click_rate: float) -> tuple[ArmTable, Indices]:
        """Keep some arms, and give the busiest a block. Also returns each block's old index, or 0 if new."""
        counts, old_blocks = self.counts[kept], self.block_indices[kept]
        # Losing a block loses its weights, so its holder yields only to an arm that is much busier.
        priority = (counts[:, 2] + 1e-300) * np.where(old_blocks > 0, tuning.HELD_BLOCK_ADVANTAGE, 1)
        # Short of a click's worth of impressions, the busiest arms are those that happened to be clicked, and
        # the prior would take their luck for large effects. So those get only the blocks that are free.
        unearned = (old_blocks == 0) & (counts[:, 2] * click_rate < 1)
        holders = np.sort(np.lexsort((-priority[_FIRST:], unearned[_FIRST:]))[:max_blocks]) + _FIRST
        block_indices = np.zeros(len(kept), np.intp)
        block_indices[holders] = np.arange(len(holders)) + 1
        ids = list(self.index_of)
        table = ArmTable(
            [ids[i] for i in (kept[_FIRST:] - _FIRST).tolist()], block_indices, counts, max_blocks
        )
        return table, np.append(0, old_blocks[holders])

    def _add(self, arm_id: str) -> int:
        index = self.index_of[arm_id] = self.size
        if index >= len(self.block_indices):
            self.block_indices, self.counts = (
                padded(self.block_indices, 2 * index),
                padded(self.counts, 2 * index),
            )
        if self.has_free_block:
            self.block_indices[index] = self.block_count
            self.block_count += 1
        return index
