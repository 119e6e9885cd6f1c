"""Centring and scaling raw columns, so that the model is indifferent to a feature's units.

A few continuous numbers also get their square as a column, so that an effect may peak or bend.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from logucb_core.arrays import Floats, Indices, Mask, Singles
from logucb_core.calibrated.vocabulary import CATEGORY, NUMBER, VECTOR, Column
from logucb_core.features import Features

SQUARE = "square of "
"""What a square's kind starts with."""

# A standardised value is cut off here, so one wild number moves the model no more than a large one.
_LIMIT = 6.0
_MAX_SQUARES = 8
# About the mean of a standardised number's square, whether the number is uniform or normal.
_MEAN_SQUARE = 0.7


@dataclass(frozen=True, eq=False)
class Scaling:
    """standardised = clip((raw - centre) * gain). A number that has never varied has a gain of zero."""

    columns: tuple[Column, ...]
    """The raw columns, and then the squares."""
    centre: Floats
    gain: Floats
    squared: Indices
    """The raw columns that have a square."""
    variance: Floats
    """Of each of `columns`, standardised."""

    @staticmethod
    def empty() -> Scaling:
        return Scaling((), np.zeros(0), np.zeros(0), np.zeros(0, np.intp), np.zeros(0))

    @cached_property
    def constant(self) -> Indices:
        return np.flatnonzero(self.gain == 0)

    @cached_property
    def _has_numbers(self) -> bool:
        """Other columns hold 0 or 1, and are only centred."""
        return any(kind in (NUMBER, VECTOR) for kind, _, _ in self.columns)

    @cached_property
    def _varied(self) -> frozenset[Column]:
        return frozenset(column for column, gain in zip(self.columns, self.gain, strict=False) if gain)

    def knows(self, features: Features) -> bool:
        """Whether this scaling takes account of each of the named features."""
        numbers = [(NUMBER, name, "") for name in features.numeric]
        return self._varied.issuperset(numbers + [(CATEGORY, *item) for item in features.categorical.items()])

    def apply(self, raw: Singles) -> Floats:
        """Standardise. Columns that arrived after this scaling was measured are left out."""
        if not (width := len(self.gain)):
            return np.empty((len(raw), 0))
        values = (raw if raw.shape[1] == width else raw[:, :width]).astype(np.float64)
        values -= self.centre
        if self._has_numbers:
            values *= self.gain
            values.clip(-_LIMIT, _LIMIT, out=values)
        if len(self.squared):
            squares = np.minimum(values.take(self.squared, 1) ** 2 - _MEAN_SQUARE, _LIMIT)
            return np.concatenate([values, squares], axis=1)
        return values

    def overlooks(self, raw: Singles) -> Mask:
        """Mark the rows that have a value which this scaling takes no account of."""
        overlooked: Mask = np.logical_or.reduce(raw[:, len(self.gain) :], axis=1)
        if len(self.constant):
            overlooked |= (raw[:, self.constant] != self.centre[self.constant]).any(axis=1)
        return overlooked

    def remeasured(
        self, columns: Sequence[Column], sample: Singles, rows: Singles, curved: Sequence[str]
    ) -> Scaling:
        """Measure on a `sample` of all history, or on `rows` for numbers that vary too rarely to show in it.

        `curved` lists the kinds of column that may have a square. Columns that have barely moved keep their
        values, and if all do, the result is this same object.
        """
        numeric = np.array([kind in (NUMBER, VECTOR) for kind, _, _ in columns], dtype=bool)
        old_centre, old_gain = self._aligned(columns)
        values = sample.astype(np.float64)
        middle, gain = np.zeros(len(columns)), np.ones(len(columns))
        middle[numeric], gain[numeric] = _spread(values[:, numeric])
        if (flat := gain == 0).any():
            rare = np.vstack([values[:, flat], rows[:, flat]])
            gain[flat] = np.where(old_gain[flat] > 0, old_gain[flat], _spread(rare)[1])
        standard = ((values - middle) * gain).clip(-_LIMIT, _LIMIT)
        centre = middle + standard.mean(axis=0) / np.where(gain > 0, gain, 1)
        steady = (np.abs(centre - old_centre) * gain < 0.1) & (np.abs(gain - old_gain) < 0.2 * old_gain)
        steady |= (gain == old_gain) & (centre == old_centre)
        squared = self._worth_squaring(columns, values, curved)
        terms = (*columns, *(square_of(columns[i]) for i in squared))
        if steady.all() and terms == self.columns:
            return self
        centre, gain = np.where(steady, old_centre, centre), np.where(steady, old_gain, gain)
        scaling = Scaling(terms, centre, gain, np.array(squared, np.intp), np.zeros(0))
        return replace(scaling, variance=scaling.apply(sample).var(axis=0))

    def map_to(self, other: Scaling) -> Floats:
        """The matrix that turns (1, values in this scaling) into (1, values in the other)."""
        position = {column: i for i, column in enumerate(self.columns, start=1)}
        centre, gain = self._aligned(other.columns[: len(other.gain)])
        # new = times * old + plus
        times = np.minimum(np.divide(other.gain, gain, out=np.zeros(len(gain)), where=gain > 0), 2 * _LIMIT)
        plus = ((centre - other.centre) * other.gain).clip(-_LIMIT, _LIMIT)
        matrix = np.zeros((1 + len(other.columns), 1 + len(self.columns)))
        matrix[: 1 + len(plus), 0] = np.append(1, plus)
        for i in np.flatnonzero(times):
            matrix[1 + i, position[other.columns[i]]] = times[i]
        for row, i in enumerate(other.squared, start=1 + len(plus)):
            if square := position.get(other.columns[row - 1]):
                matrix[row, 0] = (times[i] ** 2 - 1) * _MEAN_SQUARE + plus[i] ** 2
                matrix[row, position[other.columns[i]]] = 2 * times[i] * plus[i]
                matrix[row, square] = times[i] ** 2
        return matrix

    def _worth_squaring(self, columns: Sequence[Column], values: Floats, curved: Sequence[str]) -> list[int]:
        """The first few columns that take more than a handful of values. Many could not all be learned."""
        candidates = [i for i, (kind, _, _) in enumerate(columns) if kind in curved]
        distinct = np.count_nonzero(np.diff(np.sort(values[:, candidates], axis=0), axis=0), axis=0) + 1
        held = set(self.columns)
        pairs = zip(candidates, distinct.tolist(), strict=True)
        return [i for i, count in pairs if count > 5 or square_of(columns[i]) in held][:_MAX_SQUARES]

    def _aligned(self, columns: Sequence[Column]) -> tuple[Floats, Floats]:
        """This scaling's centre and gain for other raw columns: zero for those that it does not have."""
        position = {column: i for i, column in enumerate(self.columns)}
        order = [position.get(column, -1) for column in columns]
        return np.append(self.centre, 0)[order], np.append(self.gain, 0)[order]


def square_of(column: Column) -> Column:
    return SQUARE + column[0], column[1], column[2]


def _spread(values: Floats) -> tuple[Floats, Floats]:
    """Each column's median, and one over the upper quartile of its non-zero distances from that.

    A standard deviation would let one outlier flatten a column, and would blow up a rare flag.
    """
    count, width = values.shape
    middle = np.sort(values, axis=0)[(count - 1) // 2]
    distances = np.sort(np.abs(values - middle), axis=0)
    varied = np.count_nonzero(distances, axis=0)
    quartile = distances[count - varied + 3 * (varied - 1) // 4, np.arange(width)]
    return middle, np.divide(1, quartile, out=np.zeros(width), where=varied > 0)
