"""Centring and scaling raw columns, so that the model is indifferent to a feature's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from logucb_core.arrays import Floats, Mask, Singles
from logucb_core.calibrated.vocabulary import NUMBER, VECTOR, Column

# A standardised value is cut off here, so one wild number moves the model no more than a large one.
LIMIT = 6.0


@dataclass(frozen=True, eq=False)
class Scaling:
    """standardised = clip((raw - centre) * gain). A number that has never varied has a gain of zero."""

    columns: tuple[Column, ...]
    centre: Floats
    gain: Floats
    variance: Floats
    """Of each standardised column."""

    @staticmethod
    def empty() -> Scaling:
        return Scaling((), np.zeros(0), np.zeros(0), np.zeros(0))

    def apply(self, raw: Singles) -> Floats:
        """Standardise. Columns that arrived after this scaling was measured are left out."""
        values = raw[:, : len(self.columns)].astype(np.float64)
        if values.size:
            values -= self.centre
            values *= self.gain
            np.minimum(values, LIMIT, out=values)
            np.maximum(values, -LIMIT, out=values)
        return values

    def overlooks(self, raw: Singles) -> Mask:
        """Mark the rows that have a value which this scaling takes no account of."""
        known, constant = len(self.columns), np.flatnonzero(self.gain == 0)
        overlooked: Mask = (raw[:, constant] != self.centre[constant]).any(axis=1) | raw[:, known:].any(
            axis=1
        )
        return overlooked

    def remeasured(self, columns: Sequence[Column], sample: Singles, rows: Singles) -> Scaling:
        """Measure on a `sample` of all history, or on `rows` for numbers that vary too rarely to show in it.

        Columns that have barely moved keep their values, and if all do, the result is this same object.
        """
        numeric = np.array([kind in (NUMBER, VECTOR) for kind, _, _ in columns], dtype=bool)
        old_centre, old_gain = self._aligned(columns)
        values = sample.astype(np.float64)
        middle, gain = np.zeros(len(columns)), np.ones(len(columns))
        middle[numeric], gain[numeric] = _spread(values[:, numeric])
        if (flat := gain == 0).any():
            rare = np.vstack([values[:, flat], rows[:, flat]])
            gain[flat] = np.where(old_gain[flat] > 0, old_gain[flat], _spread(rare)[1])
        standard = ((values - middle) * gain).clip(-LIMIT, LIMIT)
        centre = middle + standard.mean(axis=0) / np.where(gain > 0, gain, 1)
        steady = (np.abs(centre - old_centre) * gain < 0.1) & (np.abs(gain - old_gain) < 0.2 * old_gain)
        steady |= (gain == old_gain) & (centre == old_centre)
        if steady.all() and tuple(columns) == self.columns:
            return self
        centre, gain = np.where(steady, old_centre, centre), np.where(steady, old_gain, gain)
        return Scaling(
            tuple(columns), centre, gain, ((values - centre) * gain).clip(-LIMIT, LIMIT).var(axis=0)
        )

    def map_to(self, other: Scaling) -> Floats:
        """The matrix that turns (1, values in this scaling) into (1, values in the other)."""
        position = {column: i for i, column in enumerate(self.columns, start=1)}
        centre, gain = self._aligned(other.columns)
        matrix = np.zeros((1 + len(other.columns), 1 + len(self.columns)))
        matrix[0, 0] = 1
        matrix[1:, 0] = ((centre - other.centre) * other.gain).clip(-LIMIT, LIMIT)
        for i in np.flatnonzero(gain):
            matrix[1 + i, position[other.columns[i]]] = min(other.gain[i] / gain[i], 2 * LIMIT)
        return matrix

    def _aligned(self, columns: Sequence[Column]) -> tuple[Floats, Floats]:
        """This scaling's centre and gain for other columns: zero for those that it does not have."""
        position = {column: i for i, column in enumerate(self.columns)}
        order = [position.get(column, -1) for column in columns]
        return np.append(self.centre, 0)[order], np.append(self.gain, 0)[order]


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
