"""Categorical values as the tail sees them: hashed, and labelled with their feature.

A term is one side of a tail entry: a context's or an arm's value, an arm's id, or a constant. An entry is a
pair of a context term and an arm term, so pairing with a constant gives a value's own effect.
"""

import struct
from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple
from zlib import crc32

import numpy as np

from logucb_core.arrays import Floats, Indices, Keys
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.categories import Categories, name_hash, stable_hash
from logucb_core.calibrated.encoding.recall import Categorical, Recall
from logucb_core.features import Features

CONSTANT, ARM_ID, PADDING, OTHER = range(4)
"""Feature indices that are not one name's. `OTHER` is shared by all names that have no index."""
MAX_FEATURES = 128
"""A side's feature indices are below this, so that a pair of them fits in 16 bits."""

_FIRST = OTHER + 1
_ARM_ID_NAME = "\0id"
_TERM = np.dtype([("hash", np.uint64), ("feature", np.intp), ("head_share", np.float64)])
_record = struct.Struct("Qnd").pack
_CONSTANT_TERM = _record(0, CONSTANT, 1)
# The share of a narrow feature's value that is newer than the last refit. Its square is still above zero.
_TOO_NEW = 1e-100
_ID_AND_CONSTANT = np.array([[ARM_ID, CONSTANT]], np.intp), np.ones((1, 2))


class Terms(NamedTuple):
    hashes: Keys
    """32 bits of hash, or zero for a constant."""
    features: Indices
    head_shares: Floats
    """Zero for a rare value, which is the tail's to learn. Otherwise the share of the traffic that has it."""

    def take(self, which: Indices | slice) -> "Terms":
        if isinstance(which, slice):
            return Terms(self.hashes[which], self.features[which], self.head_shares[which])
        return Terms(
            self.hashes.take(which, 0), self.features.take(which, 0), self.head_shares.take(which, 0)
        )


class _Feature(NamedTuple):
    in_head: dict[str, bytes]
    """The record of each value that the head has."""
    name_hash: int
    number: int
    share: float
    """That of any other value."""


class TermEncoder:
    """One side's terms. It is made at a refit, and stays the same until the next."""

    def __init__(
        self, names: Sequence[str], wide: Collection[str], head_shares: dict[tuple[str, str], float]
    ) -> None:
        """`names` have the feature indices from the first free one on, as far as those go."""
        self.names = list(names[: MAX_FEATURES - _FIRST])
        self._features = {
            name: _Feature({}, name_hash(name), index, 0.0 if name in wide else _TOO_NEW)
            for index, name in enumerate(self.names, _FIRST)
        }
        self.wide = np.zeros(MAX_FEATURES, bool)
        """Marks the features that have more values than the head holds."""
        self.wide[[OTHER, *(f.number for f in self._features.values() if not f.share)]] = True
        for (name, value), share in head_shares.items():
            feature = self._features[name] = self._features.get(name) or _other(name)
            feature.in_head[value] = _record(stable_hash(name, value), feature.number, share)
        self._recalls = Recall("terms_note"), Recall("terms_note")

    @property
    def size(self) -> int:
        return _FIRST + len(self.names)

    def contexts(self, rows: Sequence[Features], *, narrow: bool, constant: bool) -> tuple[Terms, Indices]:
        """Each row's terms in one run after another, and the row of each term.

        A run has the `constant` first, if that is wanted, and `narrow` features' values only if those are.
        """
        work_out = partial(self._records, tuning.MAX_CONTEXT_TERMS, narrow)
        records = self._recalls[narrow].records([row.categorical for row in rows], work_out)
        first = _CONSTANT_TERM * constant
        terms = _terms(first + first.join(records))
        if len(rows) == 1:
            return terms, np.zeros(len(terms.hashes), np.intp)
        return terms, np.arange(len(rows)).repeat(_counts(records) + constant)

    def arms(self, ids: Sequence[str], rows: Sequence[Features] | None) -> Terms:
        """A row for each arm: its id, its values, and padding."""
        hashes = np.array(_id_hashes(ids), np.uint64)
        if not rows:
            return Terms(hashes[:, None], *_constants((len(ids), 1), ARM_ID)[1:])
        records = [self._records(tuning.MAX_ARM_TERMS, True, row.categorical) for row in rows]
        counts = _counts(records)
        terms = _constants((len(ids), 1 + int(counts.max())), PADDING)
        terms.hashes[:, 0], terms.features[:, 0] = hashes, ARM_ID
        places = np.arange(terms.hashes.shape[1])
        cells = np.flatnonzero((places > 0) & (places <= counts[:, None]))
        for whole, values in zip(terms, _terms(b"".join(records)), strict=True):
            whole.put(cells, values)
        return terms

    def any_wide(self, terms: Terms) -> bool:
        return bool(np.count_nonzero(self.wide.take(terms.features)))

    def _records(self, limit: int, narrow: bool, row: Categorical) -> bytes:
        features, records, count = self._features, [], 0
        for name, given in row.items():
            in_head, start, number, share = features.get(name) or _other(name)
            values = (given,) if isinstance(given, str) else given
            count += len(values)
            if narrow or not share:
                for value in values:
                    records.append(
                        in_head.get(value)
                        or _record(crc32(value.encode("utf-8", "surrogatepass"), start), number, share)
                    )
        return b"".join(records) if count <= limit else self._records(limit, narrow, _first(row, limit))


def _other(name: str) -> _Feature:
    return _Feature({}, name_hash(name), OTHER, 0.0)


def _terms(records: bytes) -> Terms:
    fields = np.frombuffer(records, _TERM)
    return Terms(fields["hash"], fields["feature"], fields["head_share"])


def _counts(records: list[bytes]) -> Indices:
    return np.fromiter(map(len, records), np.intp, len(records)) // _TERM.itemsize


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


def _first(row: Categorical, limit: int) -> Categorical:
    """The first `limit` values: single ones before tags, and by name, whatever the dict's order."""
    kept: dict[str, str | tuple[str, ...]] = {}
    for name, value in sorted(row.items(), key=lambda item: (type(item[1]) is tuple, item[0])):
        kept[name] = values = ((value,) if isinstance(value, str) else value)[:limit]
        limit -= len(values)
    return kept
