"""Costs that are measured in turns, and how they compare with a target."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple


class Cost(NamedTuple):
    """CPU seconds for a number of decisions."""

    decisions: int
    cpu: float
    redis_cpu: float = 0.0

    @property
    def each(self) -> float:
        return self.cpu / self.decisions

    @property
    def redis_each(self) -> float:
        return self.redis_cpu / self.decisions

    def __str__(self) -> str:
        return micro(self.each) + (f" (Redis {micro(self.redis_each)})" if self.redis_cpu else "")


class Finding(NamedTuple):
    """One line of the table. Without a bound it is there for information."""

    what: str
    ours: object
    beside: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None
    costs: Mapping[str, Cost] = {}
    """What sizing is worked out from."""

    @property
    def missed(self) -> bool:
        return not (self.at_least or 0) <= self.ratio <= (self.at_most or float("inf"))


def in_turns(repeats: int, players: Mapping[str, Callable[[], Cost]]) -> dict[str, Cost]:
    """Each player's total over turns that alternate, so that a change in the machine's speed meets them all.

    Totals, unlike medians, keep the refits and checkpoints that fall in only some of the turns.
    """
    turns = [{name: play() for name, play in players.items()} for _ in range(repeats)]
    return {name: Cost(*map(sum, zip(*(turn[name] for turn in turns), strict=True))) for name in players}


def micro(seconds: float) -> str:
    return f"{1e6 * seconds:,.{int(seconds < 2e-5)}f} µs"


def milli(seconds: float) -> str:
    return f"{1e3 * seconds:,.1f} ms"


def mega(size: float) -> str:
    return f"{size / 1e6:,.1f} MB"
