"""Clicks and expected clicks, by arm and by period. The past is kept ever more coarsely."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from logucb_core.arrays import Floats, Indices, Mask, suffix_sums
from logucb_core.calibrated import tuning

OTHERS = 0
"""The row that pools the arms which have none of their own."""

_BY_PERIOD = "clicks", "expected", "levels", "since", "baseline", "jumps", "starts", "ends", "impressions"


@dataclass(eq=False)
class Periods:
    """Matrices have a row for each arm in `ids`, after `OTHERS`, and a column for each period."""

    ids: list[str] = field(default_factory=list)
    born: Floats = field(default_factory=lambda: np.full(1, np.inf))
    """The time of each arm's first impression, or infinity if that is not known."""
    clicks: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    expected: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    """By the head at its last refit, and the tail: as if nothing moved and no click were late."""
    levels: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    since: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    """The chance that the arm's present level began in that period."""
    baseline: Floats = field(default_factory=lambda: np.zeros(0))
    jumps: Floats = field(default_factory=lambda: np.zeros(0))
    """As last inferred, like the three above: the jumps expected at each period's start."""
    starts: Floats = field(default_factory=lambda: np.zeros(0))
    ends: Floats = field(default_factory=lambda: np.zeros(0))
    impressions: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def count(self) -> int:
        return len(self.starts)

    def begin(self, time: float) -> None:
        """Start a period, in which all is at first taken to be as it was in the last."""
        if self.count >= tuning.MAX_PERIODS:
            self._merge(self._cheapest_merge())
        known, nothing = self.count > 0, np.zeros((len(self.born), 1))
        time = max(time, self.ends[-1]) if known else time
        self.clicks, self.expected = np.hstack([self.clicks, nothing]), np.hstack([self.expected, nothing])
        self.levels = np.hstack([self.levels, self.levels[:, -1:] if known else nothing + 1])
        self.since = np.hstack([self.since, nothing + (not known)])
        self.baseline = np.append(self.baseline, self.baseline[-1] if known else 1)
        self.starts, self.ends = np.append(self.starts, time), np.append(self.ends, time)
        self.jumps, self.impressions = np.append(self.jumps, 0), np.append(self.impressions, 0)

    def begin_among(self, times: Floats) -> bool:
        """Start a period for impressions of these times, unless they belong with the last.

        A late click finds its period by its impression's time. So one moment's impressions stay together, at
        least until a click has come: events may have no times at all.
        """
        end = self.ends[-1]
        if times.max() == end and not self.clicks[:, -1].any():
            return False
        self.begin(float(times.min(where=times > end, initial=times.max())))
        return True

    def reach(self, latest: float) -> None:
        """The newest impressions go up to this time. If that is long past, an earlier time was wrong."""
        if self.count > 2 and latest < self.starts[-3]:
            self.starts, self.ends = np.minimum(self.starts, latest), np.minimum(self.ends, latest)
        self.ends[-1] = max(self.ends[-1], latest)

    def add(self, rows: Indices, times: Floats, expected: Floats, clicks: Floats) -> None:
        """Count events in the periods of their impressions' times."""
        shape = self.clicks.shape
        periods = np.maximum(self.starts.searchsorted(times, "right") - 1, 0)
        self.expected += np.bincount(rows * shape[1] + periods, expected, self.clicks.size).reshape(shape)
        self.impressions += np.bincount(periods, expected > 0, shape[1])
        for event in clicks.nonzero()[0].tolist():
            # Equal times leave the period in doubt. A click belongs to one in which its arm was shown.
            row, period = rows[event], periods[event]
            if not self.expected[row, period] and len(shown := self.expected[row].nonzero()[0]):
                period = shown[max(shown.searchsorted(period) - 1, 0)]
            self.clicks[row, period] += clicks[event]

    def admit(self, ids: Sequence[str], born: Floats, expected: Floats, clicks: Floats) -> None:
        """Give arms rows of their own. What they had among `OTHERS` is spread as evenly as that row's."""
        for name, own in (("expected", expected), ("clicks", clicks)):
            table = getattr(self, name)
            shares = own / max(table[OTHERS].sum(), own.sum(), 1e-300)
            table = np.vstack([table, np.outer(shares, table[OTHERS])])
            table[OTHERS] *= max(0.0, 1 - shares.sum())
            setattr(self, name, table)
        self.ids = [*self.ids, *ids]
        self.born = np.append(self.born, born)
        self.levels = np.vstack([self.levels, np.tile(self.levels[OTHERS], (len(ids), 1))])
        self.since = np.vstack([self.since, np.tile(np.arange(self.count) == 0, (len(ids), 1))])

    def keep(self, kept: Mask, exposure: Floats) -> None:
        """Pool the rows that are not `kept`. `exposure` is what age had made of their expected clicks."""
        self.expected[OTHERS] += (self.expected * exposure)[~kept].sum(axis=0)
        self.clicks[OTHERS] += self.clicks[~kept].sum(axis=0)
        self.ids = [arm_id for arm_id, stays in zip(self.ids, kept[1:].tolist(), strict=True) if stays]
        self.born, self.levels, self.since = self.born[kept], self.levels[kept], self.since[kept]
        self.clicks, self.expected = self.clicks[kept], self.expected[kept]

    def positions(self) -> Floats:
        """Each period's middle, from 0 to 1 over the model's life: half by traffic, and half by time.

        So things can move during a silence, and also when events have no times.
        """
        by_traffic: Floats = (self.impressions.cumsum() - self.impressions / 2) / max(
            self.impressions.sum(), 1
        )
        life = self.ends[-1] - self.starts[0]
        return (by_traffic + (self.middles() - self.starts[0]) / life) / 2 if life > 0 else by_traffic

    def middles(self) -> Floats:
        return self.starts / 2 + self.ends / 2

    def _cheapest_merge(self) -> int:
        """The first of the two neighbours that are shortest for their age, with no jump between them."""
        sizes = self.impressions + 1
        ages = suffix_sums(sizes)
        cost = np.log((sizes[:-1] + sizes[1:]) / ages[:-1])
        return int((cost + tuning.JUMP_MERGE_COST * np.minimum(self.jumps[1:], 1)).argmin())

    def _merge(self, first: int) -> None:
        pair, second = slice(first, first + 2), first + 1
        # An arm that was shown in the better of the two keeps that handicap.
        expected = self.expected[:, pair] + 1e-300
        exposed = expected * self.baseline[pair]
        self.baseline[first] = exposed.sum() / expected.sum()
        self.levels[:, first] = (exposed * self.levels[:, pair]).sum(axis=1) / exposed.sum(axis=1)
        self.expected[:, first] = self.expected[:, pair] @ (exposed.sum(axis=0) / expected.sum(axis=0))
        self.expected[:, first] /= self.baseline[first]
        self.clicks[:, first] += self.clicks[:, second]
        self.since[:, first] += self.since[:, second]
        self.impressions[first] += self.impressions[second]
        self.ends[first] = self.ends[second]
        stays = np.arange(self.count) != second
        for name in _BY_PERIOD:
            setattr(self, name, getattr(self, name).compress(stays, axis=-1))
