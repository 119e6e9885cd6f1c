"""A stretch of a log as arrays, and what a bandit would have done on it."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from logucb_core.arrays import Floats, Indices
from logucb_core.bandit import Bandit
from logucb_core.errors import InputError
from logucb_core.evaluation.placements import Placements
from logucb_core.evaluation.weights import LARGEST_WEIGHT
from logucb_core.features import Features, LoggedDecision, Request
from logucb_core.features.events import UNPLACED

_CANDIDATES_AT_ONCE = 4096


class Block(NamedTuple):
    """The events of a chunk that have the same number of candidates. A repeated request is held once."""

    requests: list[Request]
    events: Indices
    """Indices in the chunk."""
    rows: Indices
    """For each of those events, its place in `requests`."""
    positions: Indices | None = None
    """For each request, the position that it fills: a list is a request for each. None if all are first."""
    values: Floats | None = None
    """For each request, what a click on each candidate is worth. None if no event says."""


class Chunk:
    """Consecutive events that make whole lists, all scored before any of them is learned from."""

    def __init__(self, decisions: Sequence[LoggedDecision], first: int = 1) -> None:
        """`first` is the number of the first event, for errors."""
        self.decisions = decisions
        contexts, arms, shown, click, propensity, _, sample_weight = zip(*decisions, strict=True)
        self.shown: Indices = np.array(shown, dtype=np.intp)
        self.click: Floats = np.array(click, dtype=np.float64)
        self.propensity: Floats = np.array(propensity, dtype=np.float64)
        self.sample_weight: Floats = np.array(sample_weight, dtype=np.float64)
        sizes = np.array([len(candidates.ids) for candidates in arms])
        for name, valid, rule in (
            ("propensity", (self.propensity > 0) & (self.propensity <= 1 + 1e-6), "above 0 and at most 1"),
            ("weight", (self.sample_weight >= 1e-12) & (self.sample_weight <= 1e12), "from 1e-12 to 1e12"),
            ("shown", (self.shown >= 0) & (self.shown < sizes), "the position of one of its arms"),
        ):
            if not valid.all():
                bad = int(valid.argmin())
                value = getattr(decisions[bad], name)
                raise InputError(f"event {first + bad}: {name} is {value}; it must be {rule}")
        self.placements = placed = None
        parts: list[Iterable[Hashable]] = [map(id, contexts), map(id, arms)]
        if any(decision.placing is not UNPLACED for decision in decisions):
            self.placements = placed = Placements(decisions, first)
            parts += placed.position.tolist(), placed.values
        places: dict[Hashable, int] = {}
        keys = zip(*parts, strict=True)
        first_alike = np.array([places.setdefault(key, place) for place, key in enumerate(keys)])
        self.blocks = []
        for size in np.unique(sizes):
            events = np.flatnonzero(sizes == size)
            distinct, rows = np.unique(first_alike[events], return_inverse=True)
            block = Block([(contexts[i], arms[i]) for i in distinct.tolist()], events, rows)
            if placed and placed.position[distinct].any():
                block = block._replace(positions=placed.position[distinct])
            if placed and any(values := [placed.values[i] for i in distinct.tolist()]):
                block = block._replace(values=np.array([row or (1.0,) * size for row in values], np.float64))
            self.blocks.append(block)

    def __len__(self) -> int:
        return len(self.decisions)

    def of_shown(self, tables: Sequence[Floats]) -> Floats:
        """Each event's entry for the arm that was shown, from one table for each block."""
        values = np.empty(len(self))
        for block, table in zip(self.blocks, tables, strict=True):
            values[block.events] = table[block.rows, self.shown[block.events]]
        return values

    def expected(self, chances: Sequence[Floats], tables: Sequence[Floats]) -> Floats:
        """Each event's mean entry under a policy's chances."""
        values = np.empty(len(self))
        for block, chance, table in zip(self.blocks, chances, tables, strict=True):
            values[block.events] = np.einsum("ij,ij->i", chance, table)[block.rows]
        return values

    def weights(self, chances: Sequence[Floats]) -> Floats:
        """Each event's importance weight under a policy's chances."""
        propensity = self.propensity * self.placements.availability if self.placements else self.propensity
        return self.of_shown(chances) / np.maximum(propensity, 1 / LARGEST_WEIGHT)

    def by_value(self, click_rates: Sequence[Floats]) -> list[Floats]:
        """Tables of click rates, times what each click is worth."""
        return [
            table if block.values is None else table * block.values
            for block, table in zip(self.blocks, click_rates, strict=True)
        ]


class ChunkScores(NamedTuple):
    """A bandit's scores. Each list has a table for each block: a row a request, a column an arm.

    Chances and click rates are at the request's position.
    """

    chances: list[Floats]
    click_rates: list[Floats]
    bonuses: list[Floats]


def score(bandit: Bandit, chunk: Chunk, rng: np.random.Generator) -> ChunkScores:
    """Ask the bandit about every request of the chunk. It learns nothing."""
    scored = ChunkScores([], [], [])
    for block in chunk.blocks:
        requests, values, places = block.requests, block.values, None
        # A policy that samples uses random numbers for each request. Which requests are the same object is up
        # to the reader's cache, and must not decide who gets which numbers.
        by_content = bandit.settings.policy == "thompson"
        if by_content or block.positions is not None:
            firsts, places = _distinct(block, by_content)
            requests, values = [requests[i] for i in firsts], None if values is None else values[firsts]
        length = 1 if block.positions is None else int(block.positions.max()) + 1
        step = max(1, _CANDIDATES_AT_ONCE // len(requests[0][1]))
        parts = []
        for start in range(0, len(requests), step):
            part = slice(start, start + step)
            scores, chances = bandit.list_distribution(
                requests[part], length, rng, values=None if values is None else values[part]
            )
            parts.append((chances, scores.click_rate, scores.first_order + scores.second_order))
        chances, rates, bonuses = map(np.concatenate, zip(*parts, strict=True))
        rows = slice(None) if places is None else places
        if block.positions is None:
            chances, rates = chances[rows, 0], rates[rows]
        else:
            offsets = bandit.position_offsets(length)[block.positions, None]
            chances, rates = (
                chances[rows, block.positions],
                special.expit(special.logit(rates[rows]) + offsets),
            )
        for tables, table in zip(scored, (chances, rates, bonuses[rows]), strict=True):
            tables.append(table)
    return scored


def _distinct(block: Block, by_content: bool) -> tuple[list[int], Indices]:
    """The first of each set of requests that differ at most in position, and each request's set."""
    arms_keys: dict[int, Hashable] = {}
    found: dict[Hashable, tuple[int, int]] = {}
    places = []
    for index, (context, arms) in enumerate(block.requests):
        if by_content and id(arms) not in arms_keys:
            arms_keys[id(arms)] = tuple(arms.ids), *(_key(arms.features(i)) for i in range(len(arms)))
        request = (_key(context), arms_keys[id(arms)]) if by_content else (id(context), id(arms))
        key = request, block.values is None or block.values[index].tobytes()
        places.append(found.setdefault(key, (len(found), index))[0])
    return [index for _, index in found.values()], np.array(places)


def _key(features: Features) -> Hashable:
    numeric, categorical, vector = features
    return frozenset(numeric.items()), frozenset(categorical.items()), vector is None or vector.tobytes()
