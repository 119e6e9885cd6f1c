"""One process's measurements. They are plain numbers, cheap to update, that other processes can add up."""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from logucb.metrics.definitions import DEFINITIONS
from logucb_core.arrays import Floats

Series: TypeAlias = tuple[str, ...]
"""A metric's name, and then the values of its labels."""
Snapshot: TypeAlias = dict[Series, Floats]
"""One number for a counter or gauge. For a histogram, each bucket's own count and then the sum."""

_BINNED_AT_ONCE = 4096


class Measurements:
    """For use from one thread."""

    def __init__(self) -> None:
        self.values: defaultdict[Series, float] = defaultdict(float)
        """Counters and gauges."""
        self._unbinned: defaultdict[Series, list[float]] = defaultdict(list)
        self._binned: Snapshot = {}

    def declare(self, model: str) -> None:
        """Start a model's series at zero, so that their first increase is seen as one."""
        for name, definition in DEFINITIONS.items():
            if definition.labels == ("model",) and definition.buckets:
                self.observe((name, model), [])
            elif definition.labels == ("model",):
                self.values[name, model] += 0

    def forget(self, model: str, *, gauges_only: bool = False) -> None:
        """Drop a model's series, so that those of deleted models do not pile up."""
        for held in (self.values, self._unbinned, self._binned):
            for series in list(held):
                definition = DEFINITIONS[series[0]]
                own = definition.labels[:1] == ("model",) and series[1] == model
                if own and (definition.kind == "gauge" or not gauges_only):
                    del held[series]

    def observe(self, series: Series, values: Iterable[float]) -> None:
        """Add to a histogram."""
        waiting = self._unbinned[series]
        waiting.extend(values)
        if len(waiting) >= _BINNED_AT_ONCE:
            self._bin(series)

    def snapshot(self) -> Snapshot:
        for series in self._unbinned:
            self._bin(series)
        return {series: np.array([float(value)]) for series, value in self.values.items()} | self._binned

    def _bin(self, series: Series) -> None:
        bounds, values = DEFINITIONS[series[0]].buckets, np.array(self._unbinned[series])
        self._unbinned[series].clear()
        counts = np.bincount(np.searchsorted(bounds, values), minlength=len(bounds) + 1)
        total = np.append(counts, values[np.isfinite(values)].sum())
        self._binned[series] = total + self._binned.get(series, 0.0)


def combine(snapshots: Iterable[Snapshot]) -> Snapshot:
    """Add up workers' counters and histograms, and take the highest of each gauge."""
    total: Snapshot = {}
    for snapshot in snapshots:
        for series, values in snapshot.items():
            merge = np.maximum if DEFINITIONS[series[0]].kind == "gauge" else np.add
            total[series] = merge(total[series], values) if series in total else values
    return total


def without_gauges(snapshot: Snapshot) -> Snapshot:
    """What stays true of a worker after it has died."""
    return {series: values for series, values in snapshot.items() if DEFINITIONS[series[0]].kind != "gauge"}
