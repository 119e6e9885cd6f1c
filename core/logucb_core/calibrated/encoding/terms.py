"""Categorical values as the tail sees them: hashed, and labelled with their feature.

A term is one side of a tail entry: a context's or an arm's value, an arm's id, or a constant. An entry is a
pair of a context term and an arm term, so pairing with a constant gives a value's own effect.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from logucb_core.arrays import Floats, Indices, Keys, Mask
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.categories import Categories, without_repeats
from logucb_core.calibrated.encoding.recall import Categoricals, Recall, Records
from logucb_core.features import Features
from logucb_core.features.values import Category

CONSTANT, ARM_ID, PADDING, OTHER = range(4)
"""Feature indices that are not one name's. `OTHER` is shared by all names that have no index."""
MAX_FEATURES = 128
"""A side's feature indices are below this, so that a pair of them fits in 16 bits."""

_FIRST = OTHER + 1
_ARM_ID_NAME = "\0id"
_TERM = np.dtype([("hash", np.uint64), ("feature", np.intp), ("head_share", np.float64)])
_CONSTANT_TERM = np.array([(0, CONSTANT, 1)], _TERM).tobytes()
_ID_AND_CONSTANT = np.array([[ARM_ID, CONSTANT]], np.intp), np.ones((1, 2))


class Terms(NamedTuple):
    hashes: Keys
    """32 bits of hash, or zero for a constant."""
    features: Indices
    head_shares: Floats
    """The share of the traffic that has this term, if the head has weights for it, and else zero."""

    def take(self, which: Indices | Mask | slice) -> "Terms":
        if isinstance(which, slice) or which.dtype == bool:
            return Terms(self.hashes[which], self.features[which], self.head_shares[which])
        return Terms(
            self.hashes.take(which, 0), self.features.take(which, 0), self.head_shares.take(which, 0)
        )


class TermEncoder:
    """One side's terms. It is made at a refit, and stays the same until the next."""

    def __init__(
        self, names: Sequence[str], wide: Collection[str], head_shares: dict[tuple[str, str], float]
    ) -> None:
        """`names` have the feature indices from the first free one on, as far as those go."""
        self.names = list(names[: MAX_FEATURES - _FIRST])
        self._index = {name: index for index, name in enumerate(self.names, _FIRST)}
        self.wide = np.zeros(MAX_FEATURES, bool)
        """Marks the features that have more values than the head holds."""
        self.wide[[OTHER, *(self._index[name] for name in wide if name in self._index)]] = True
        self._places = {pair: place for place, pair in enumerate(head_shares, 1)}
        self._in_head = np.zeros(1 + len(head_shares), _TERM)
        """The record of each value that the head has, at its place."""
        self._describe(
            self._in_head, slice(1, None), [n for n, _ in head_shares], [v for _, v in head_shares]
        )
        self._in_head["head_share"][1:] = list(head_shares.values())
        self._recall = Recall("terms_note", _TERM)

    @property
    def size(self) -> int:
        return _FIRST + len(self.names)

    def contexts(self, rows: Sequence[Features]) -> tuple[Terms, Indices]:
        """Each row's constant and values in one run after another, and the row of each term."""
        distinct, places = without_repeats(rows)
        work_out = partial(self._records, limit=tuning.MAX_CONTEXT_TERMS)
        records, lengths = self._recall.records([row.categorical for row in distinct], work_out)
        records = np.frombuffer(_CONSTANT_TERM + records.tobytes(), _TERM)
        values = Terms(records["hash"], records["feature"], records["head_share"])
        if len(rows) == 1:
            return values, np.zeros(len(values.hashes), np.intp)
        counts = np.array(lengths, np.intp)
        ends = counts.cumsum()
        if places is not None:
            ends, counts = ends.take(places), counts.take(places)
        owners = np.arange(len(rows)).repeat(counts + 1)
        # Where each run ends among the terms, and so how far its values lie from their places there.
        run_ends = (counts + 1).cumsum()
        sources = np.arange(1, len(owners) + 1) + (ends - run_ends).take(owners)
        sources[run_ends - counts - 1] = 0
        return values.take(sources), owners

    def arms(self, ids: Sequence[str], rows: Sequence[Features] | None) -> Terms:
        """A row for each arm: its id, its values, and padding."""
        hashes = np.array(_id_hashes(ids), np.uint64)
        if not rows:
            return Terms(hashes[:, None], *_constants((len(ids), 1), ARM_ID)[1:])
        values, counts = self._records([row.categorical for row in rows], tuning.MAX_ARM_TERMS)
        terms = _constants((len(ids), 1 + max(counts)), PADDING)
        terms.hashes[:, 0], terms.features[:, 0] = hashes, ARM_ID
        places = np.arange(terms.hashes.shape[1])
        cells = np.flatnonzero((places > 0) & (places <= np.array(counts)[:, None]))
        for whole, name in zip(terms, _TERM.names or (), strict=True):
            whole.put(cells, values[name])
        return terms

    def _records(self, rows: Categoricals, limit: int) -> Records:
        flat = Categories.of(rows)
        if max(flat.counts, default=0) > limit:
            flat = Categories.of([_first(row, limit) for row in rows])
        places = list(map(self._places.get, flat.pairs(), repeat(0)))
        records = self._in_head.take(np.fromiter(places, np.intp, len(places)))
        if 2 * (rare := places.count(0)) > len(places):
            self._describe(records, slice(None), flat.names, flat.values)
        elif rare:
            which = [at for at, place in enumerate(places) if not place]
            self._describe(records, which, [flat.names[i] for i in which], [flat.values[i] for i in which])
        return records, flat.counts

    def _describe(
        self, records: NDArray[Any], which: slice | list[int], names: list[str], values: list[str]
    ) -> None:
        """Write these pairs' hashes and features into some of the records."""
        records["hash"][which] = np.fromiter(Categories(names, values, []).hashes(), np.int64, len(names))
        records["feature"][which] = np.fromiter(
            map(self._index.get, names, repeat(OTHER)), np.intp, len(names)
        )


def plain_arms(ids: Sequence[str], owners: Indices) -> Terms:
    """For arms with no values: the id and a constant for each of `owners`. Only hashes have a row each."""
    hashes = np.zeros((len(ids), 2), np.uint64)
    hashes[:, 0] = _id_hashes(ids)
    return Terms(hashes.take(owners, 0), *_ID_AND_CONSTANT)


def joined_arms(offers: Sequence[Terms], count: int) -> Terms:
    """Rows that each have `count` arms' terms and then a constant, with all arms padded to one width."""
    width = (max(terms.hashes.size for terms in offers) - 1) // count
    joined = _constants((len(offers), count, width), PADDING)
    for row, terms in enumerate(offers):
        for whole, part in zip(joined, terms, strict=True):
            own = part[0, :-1].reshape(count, -1)
            whole[row, :, : own.shape[1]] = own
    return with_constant(Terms._make(part.reshape(len(offers), -1) for part in joined))


def with_constant(terms: Terms) -> Terms:
    """Append a constant to each row."""
    rows, width = terms.hashes.shape
    longer = _constants((rows, width + 1), CONSTANT)
    longer.hashes[:, :-1], longer.features[:, :-1], longer.head_shares[:, :-1] = terms
    return longer


def _constants(shape: int | tuple[int, ...], feature: int) -> Terms:
    terms = Terms(np.zeros(shape, np.uint64), np.empty(shape, np.intp), np.empty(shape))
    # For small arrays this takes a third of the time of `np.full` and `np.ones`.
    terms.features.fill(feature)
    terms.head_shares.fill(1)
    return terms


def _id_hashes(ids: Sequence[str]) -> list[int]:
    return Categories([_ARM_ID_NAME] * len(ids), list(ids), []).hashes()


def _first(row: Mapping[str, Category], limit: int) -> dict[str, Category]:
    """The first `limit` values: single ones before tags, and by name, whatever the dict's order."""
    kept: dict[str, str | tuple[str, ...]] = {}
    for name, value in sorted(row.items(), key=lambda item: (type(item[1]) is tuple, item[0])):
        kept[name] = values = ((value,) if isinstance(value, str) else value)[:limit]
        limit -= len(values)
    return kept
