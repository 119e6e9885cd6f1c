"""Impressions and clicks, as raw feature values with weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from logucb_core.arrays import Floats, Indices, Mask, Singles, padded

_NEGLIGIBLE = 1e-12


class Rows(NamedTuple):
    context: Singles
    arm: Singles
    slots: Indices
    shown: Floats
    """The weight of the row's impressions. It is zero in the row of a late click."""
    clicked: Floats

    @staticmethod
    def empty() -> Rows:
        nothing = np.zeros((0, 0), np.float32)
        return Rows(nothing, nothing, np.zeros(0, np.intp), np.zeros(0), np.zeros(0))

    @staticmethod
    def join(parts: Sequence[Rows]) -> Rows:
        """Concatenate. Older rows are narrower when columns have arrived since, and hold zero there."""
        contexts, arms, *rest = zip(*parts, strict=True)
        return Rows(_stacked(contexts), _stacked(arms), *map(np.concatenate, rest))

    @property
    def size(self) -> int:
        return len(self.slots)

    def take(self, which: Indices | Mask | slice) -> Rows:
        return Rows(
            self.context[which], self.arm[which], self.slots[which], self.shown[which], self.clicked[which]
        )

    def by_arm(self) -> Rows:
        return self if self.size < 2 else self.take(self.slots.argsort(kind="stable"))

    def faded(self, factor: float) -> Rows:
        return self._replace(shown=self.shown * factor, clicked=self.clicked * factor)

    def distinct(self) -> tuple[Indices, Indices]:
        """The last place of each distinct row, in order, and for each row which of those it equals."""
        words = np.hstack(
            [self.context.view(np.uint32), self.arm.view(np.uint32), self.slots[:, None].astype(np.uint32)]
        )
        keys = words.view(np.dtype((np.void, words.itemsize * words.shape[1]))).ravel().tolist()
        last = dict(zip(keys, range(self.size), strict=True))
        if len(last) == self.size:
            return np.arange(self.size), np.arange(self.size)
        places, groups = np.unique(
            np.fromiter(map(last.__getitem__, keys), np.intp, self.size), return_inverse=True
        )
        return places, groups

    def merged(self) -> Rows:
        """Equal rows as one, which is exact, from the least to the most recently seen."""
        places, groups = self.distinct()
        shown, clicked = (np.bincount(groups, part).astype(np.float64) for part in (self.shown, self.clicked))
        kept = shown + clicked > _NEGLIGIBLE
        places = places[kept]
        return Rows(self.context[places], self.arm[places], self.slots[places], shown[kept], clicked[kept])


def even_spread(start: int, stop: int) -> Floats:
    """A number in [0, 1) for each position. Multiples of the golden ratio follow no period in the traffic."""
    return np.arange(start, stop, dtype=np.float64) * ((5**0.5 - 1) / 2) % 1


def _stacked(parts: Sequence[Singles]) -> Singles:
    widths = {part.shape[1] for part in parts}
    return np.concatenate(
        parts if len(widths) == 1 else [padded(part, max(widths), axis=1) for part in parts]
    )
