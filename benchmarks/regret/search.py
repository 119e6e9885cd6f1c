"""Coordinate search, in which a losing point is dropped after as few seeds as its margin allows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from statistics import fmean
from typing import Any, NamedTuple

Point = dict[str, Any]
Regret = Callable[[Point, int], float]
"""A point's regret on a seed. It is asked again and again, so it should be cached."""


class Axis(NamedTuple):
    values: Sequence[Any]
    ordered: bool = True
    """An ordered axis is walked a step at a time. Of an unordered one, every value is tried."""
    limit: Any = "none"
    """An end of the axis with nothing beyond it, such as a wait of 0. It does not count as an edge."""

    def beside(self, value: Any) -> list[Any]:
        here = self.values.index(value)
        return [
            v for i, v in enumerate(self.values) if i != here and (abs(i - here) == 1 or not self.ordered)
        ]


class Family(NamedTuple):
    """One kind of policy: where to start, and what to vary."""

    start: Point
    axes: Mapping[str, Axis]
    """The first two trade off against each other, as a learning rate does against exploration."""

    def neighbours(self, point: Point, names: Sequence[str]) -> Iterator[Point]:
        """The points that are one step away on each of these axes."""
        steps = (self.axes[name].beside(point[name]) for name in names)
        return ({**point, **dict(zip(names, values, strict=True))} for values in product(*steps))

    def edges(self, point: Point) -> list[str]:
        """The axes on which the point has no neighbour on one side."""
        return [
            name
            for name, (values, ordered, limit) in self.axes.items()
            if ordered and point[name] in (values[0], values[-1]) and point[name] != limit
        ]


class Tuned(NamedTuple):
    settings: Point
    regret: float
    """The mean on the tuning seeds, which flatters it."""
    edges: list[str]
    points: int
    """How many were tried."""
    complete: bool = True
    """False when the search used up its runs before it had tried every neighbour of this point."""


class _OutOfRunsError(Exception):
    pass


def tune(
    families: Sequence[Family], regret: Regret, few: int, many: int, most_runs: int | None = None
) -> Tuned:
    """Descend in each family on `few` seeds, and go on in the best of them on `many`."""
    tried: dict[tuple[tuple[str, Any], ...], dict[int, float]] = {}

    def counted(point: Point, seed: int) -> float:
        key = tuple(point.items())
        if seed not in tried.get(key, ()):
            if sum(map(len, tried.values())) == most_runs:
                raise _OutOfRunsError
            tried.setdefault(key, {})[seed] = regret(point, seed)
        return tried[key][seed]

    try:
        best, complete = _search(families, counted, few, many), True
    except _OutOfRunsError:
        best, complete = (
            dict(min(tried, key=lambda key: (-len(tried[key]), fmean(tried[key].values())))),
            False,
        )
    family = next(family for family in families if family.start.keys() == best.keys())
    mean = fmean(regret(best, seed) for seed in range(many))
    return Tuned(best, mean, family.edges(best), len(tried), complete)


def _search(families: Sequence[Family], regret: Regret, few: int, many: int) -> Point:
    finalists = [(family, _descend(family, family.start, regret, few, 1)) for family in families]
    # A descent on few seeds can wander off, so the starting points stay in the race.
    finalists += [(family, family.start) for family in families]
    finalists.sort(key=lambda pair: fmean(regret(pair[1], seed) for seed in range(few)))
    family, best = finalists[0]
    for other, point in finalists[1:]:
        if _beats(point, best, regret, many, few + 1):
            family, best = other, point
    return _descend(family, best, regret, many, few, diagonals=True)


def _descend(
    family: Family, point: Point, regret: Regret, seeds: int, patience: int, diagonals: bool = False
) -> Point:
    """Move until no neighbour is better."""
    moves = [[name] for name in family.axes] + [list(family.axes)[:2]] * diagonals
    start = None
    while point != start:
        start = point
        for names in moves:
            while better := next(
                (p for p in family.neighbours(point, names) if _beats(p, point, regret, seeds, patience)),
                None,
            ):
                point = better
    return point


def _beats(challenger: Point, holder: Point, regret: Regret, seeds: int, patience: int) -> bool:
    """Whether it is ahead over all the seeds. From the seed `patience` on, a clear loser is dropped."""
    new = old = 0.0
    for count in range(1, seeds + 1):
        new += regret(challenger, count - 1)
        old += regret(holder, count - 1)
        if count >= patience and new > old * (1 + 0.7 / count):
            return False
    return new < old
