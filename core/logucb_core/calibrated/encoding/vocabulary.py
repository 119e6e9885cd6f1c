"""Which column each feature gets. There is one vocabulary for contexts and one for arms."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from itertools import chain, compress, repeat
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from logucb_core.arrays import Indices, Mask, Singles, vecdot
from logucb_core.calibrated import tuning
from logucb_core.calibrated.encoding.categories import Categories, stable_hash, without_repeats
from logucb_core.calibrated.encoding.positions import POSITION
from logucb_core.calibrated.encoding.recall import Categorical, Recall
from logucb_core.calibrated.encoding.rows import GOLDEN
from logucb_core.features import Arms, Features

# (kind, name, value). A vector's and an overflow bucket's value is its index, and a step's its position.
Column: TypeAlias = tuple[str, str, str]
NUMBER, CATEGORY, VECTOR, OVERFLOW = "number", "category", "vector", "overflow"
DOT = "dot"
"""The arm column that holds the dot product of the arm's vector and the context's."""

# Keeps sums and differences of raw values inside float32.
_LARGEST = 1e30
_REFUSED, _ABSENT = 1 << 29, 1 << 30
"""In place of a column: for a value of a feature that has been refused one before, and for any other."""
_INDEX = struct.Struct("n")
_AS_REFUSED, _AS_ABSENT = _INDEX.pack(_REFUSED), _INDEX.pack(_ABSENT)
_NO_VALUES: dict[str, bytes] = {}
_new_recall = partial(Recall, "columns_note")


class _Found(NamedTuple):
    """The columns of some rows' named features, one row after another."""

    categories: Indices
    counts: list[int]
    """How many of those each row has."""
    numbers: list[int]


class Vocabulary:
    """Columns in order of arrival. It is a function of the events' order, so every replica has the same."""

    def __init__(self, budget: int, columns: Iterable[Column] = (), vector_length: int = 0) -> None:
        self.budget = budget
        self.vector_length = vector_length
        self.columns: list[Column] = []
        self.named = 0
        """How much of the budget is in use."""
        self.starved = False
        """Whether a recurring value has been refused a column."""
        self.refused: set[str] = set()
        """The categorical features that have had a value refused a column."""
        self.wide: frozenset[str] = frozenset()
        """Those features as of the last refit. The tail learns their values that have no column."""
        self.earned: list[tuple[str, str]] = []
        """Values that have become common. They get their columns at the next impression that follows a late
        click, or a new window. Within a batch, a column would get clicks without their impressions."""
        self.after_click = False
        self.position_steps: list[int] = []
        """The columns of the steps to positions 1, 2, ... They are outside the budget, and never give way."""
        self._numbers: dict[str, int] = {}
        self._categories: set[tuple[str, str]] = set()
        self._values: dict[str, dict[str, bytes]] = {}
        """Each category's column, packed, by its name and value."""
        self._spans: dict[str, slice] = {}
        self.sightings: dict[int, int] = {}
        """How often each value with no column was seen in this window of events, by its hash."""
        self.events = 0
        self._recall = _new_recall()
        for column in columns:
            self._add(column)

    def observe(self, features: Features, shown: bool, position: int = 0) -> int:
        """Give columns to what is new in one event, where it has earned them. Returns how many there are."""
        numeric, categorical, vector = features
        if vector is not None and not self.vector_length:
            self.vector_length = len(vector)
            self.add_span(VECTOR, min(len(vector), self.budget))
        while len(self.position_steps) < position:
            self._add((POSITION, "", str(len(self.position_steps) + 1)))
        if self.earned:
            if shown and self.after_click:
                self._admit_earned()
            self.after_click = not shown
        if shown and (numeric or categorical):
            self._count(1)
            if not numeric.keys() <= self._numbers.keys():
                for name in sorted(numeric.keys() - self._numbers.keys()):
                    self._observe_number(name)
            if self.refused and self.events * GOLDEN % 1 > tuning.SIGHTED_SHARE:
                categorical = {name: categorical[name] for name in categorical.keys() - self.refused}
            if not categorical.items() <= self._categories:
                self._observe_categories(Categories.of([categorical]).pairs())
        return len(self.columns)

    def take_in(
        self, rows: Sequence[Features], shown: Sequence[bool], positions: Sequence[int] | None = None
    ) -> Singles:
        """`observe` each event, and return raw values, each encoded as it would have been on arrival."""
        numeric, categorical, vectors = zip(*rows, strict=True)
        routine = not positions or max(positions) <= len(self.position_steps)
        routine &= self.vector_length > 0 or all([vector is None for vector in vectors])  # noqa: C419 (faster)
        if routine and not (self.earned or any(numeric) or any(categorical)):
            return self.with_positions(self._with_vectors(rows), positions)
        distinct, places = without_repeats(rows)
        found, width = self._look_up(distinct), len(self.columns)
        if routine and self._only_refused_are_new(found):
            widths = self._observe_routine(rows, shown)
        else:
            widths = list(map(self.observe, rows, shown, positions or repeat(0)))
        if len(self.columns) > width:
            raw = self._with_named(self._with_vectors(rows), rows, widths=widths)
        else:
            raw = self._with_named(self._with_vectors(distinct), distinct, found)
            raw = raw if places is None else raw.take(places, 0)
        return self.with_positions(raw, positions)

    def with_positions(self, raw: Singles, positions: Sequence[int] | None) -> Singles:
        """Write the steps into raw values. A position that has no step yet counts as the last that has."""
        if positions and (steps := self.position_steps):
            raw[:, steps] = np.array(positions)[:, None] > np.arange(len(steps))
        return raw

    def encode(self, rows: Sequence[Features]) -> Singles:
        """Raw values."""
        if not self.named:
            return self._with_vectors(rows)
        distinct, places = without_repeats(rows)
        raw = self._with_named(self._with_vectors(distinct), distinct)
        return raw if places is None else raw.take(places, 0)

    def encode_vectors(self, count: int, vectors: Singles | None) -> Singles:
        """Raw values of rows that have no named features."""
        span = self._spans.get(VECTOR)
        if span is None or vectors is None:
            return np.zeros((count, len(self.columns)), np.float32)
        vectors = _narrowed(vectors, span.stop - span.start)
        if vectors.shape[1] == len(self.columns):
            return vectors
        raw = np.zeros((count, len(self.columns)), np.float32)
        raw[:, span] = vectors
        return raw

    def encode_arms(self, arms: Arms) -> Singles:
        raw = self.encode_vectors(len(arms), arms.vectors)
        return self._with_named(raw, arms.named) if arms.named else raw

    def vectors(self, rows: Sequence[Features]) -> Singles:
        """The rows' whole vectors, with zeros for those that have none."""
        absent = np.zeros(self.vector_length, np.float32)
        return np.array([absent if vector is None else vector for _, _, vector in rows], np.float32)

    def span(self, kind: str) -> slice | None:
        """The columns of the vector, or of the dot product, if there are any."""
        return self._spans.get(kind)

    def without(self, dropped: set[Column]) -> Vocabulary:
        """A copy, less some columns."""
        copy = Vocabulary(self.budget, (c for c in self.columns if c not in dropped), self.vector_length)
        copy.starved = self.starved and not dropped
        copy.refused, copy.wide = set(self.refused), self.wide
        copy.earned, copy.after_click = list(self.earned), self.after_click
        copy.sightings, copy.events = dict(self.sightings), self.events
        return copy

    def _count(self, events: int) -> None:
        if self.events % tuning.SIGHTING_WINDOW + events >= tuning.SIGHTING_WINDOW:
            self.sightings.clear()
            self._admit_earned()
        self.events += events

    def _only_refused_are_new(self, found: _Found) -> bool:
        """Whether all that has no column is a value of a feature that has been refused one before."""
        return not (_ABSENT in found.numbers or np.count_nonzero(found.categories == _ABSENT))

    def _observe_routine(self, rows: Sequence[Features], shown: Sequence[bool]) -> list[int]:
        """`observe` events for which `_only_refused_are_new` holds. Most of them need only be counted."""
        widths = []
        for row, on in zip(rows, shown, strict=True):
            number = self.events + 1
            sighted = self.refused and number * GOLDEN % 1 <= tuning.SIGHTED_SHARE
            if (
                on
                and row.categorical
                and number % tuning.SIGHTING_WINDOW
                and not (sighted or self.after_click)
            ):
                self.events = number
            else:
                self.observe(row, on)
            widths.append(len(self.columns))
        return widths

    def _with_vectors(self, rows: Sequence[Features]) -> Singles:
        if not self.vector_length:
            return np.zeros((len(rows), len(self.columns)), np.float32)
        return self.encode_vectors(len(rows), self.vectors(rows))

    def _look_up(self, rows: Sequence[Features]) -> _Found:
        numeric, categorical, _ = zip(*rows, strict=True)
        names = chain.from_iterable(numeric)
        numbers = list(map(self._numbers.get, names, repeat(_ABSENT))) if any(numeric) else []
        records = self._recall.records(categorical, self._columns_of)
        counts = [len(record) // _INDEX.size for record in records]
        return _Found(np.frombuffer(b"".join(records), np.intp), counts, numbers)

    def _columns_of(self, row: Categorical) -> bytes:
        values, refused, columns = self._values, self.refused, []
        for name, given in row.items():
            known, otherwise = values.get(name, _NO_VALUES), _AS_REFUSED if name in refused else _AS_ABSENT
            if isinstance(given, str):
                columns.append(known.get(given, otherwise))
            else:
                columns += [known.get(tag, otherwise) for tag in given]
        return b"".join(columns)

    def _siblings(self, name: str) -> int:
        return len(self._values.get(name, ()))

    def _with_named(
        self,
        raw: Singles,
        rows: Sequence[Features],
        found: _Found | None = None,
        widths: Sequence[int] | None = None,
    ) -> Singles:
        """With `widths`, a row may use only the columns below its own, which are those it arrived to."""
        if not self.named:
            return raw
        categories, counts, numbers = found or self._look_up(rows)
        buckets, limits = self._spans.get(OVERFLOW), widths or len(self.columns)
        if len(rows) == 1 and widths is None and not buckets:
            raw.put(categories[categories < limits], 1)
        elif len(categories):
            owners, known = _cells(counts, categories, limits)
            raw.put((owners * raw.shape[1] + categories)[known], 1)
            if buckets and not known.all():
                hashes = np.array(Categories.of([row.categorical for row in rows]).hashes())
                _overflow(raw, buckets, owners[~known], hashes[~known], widths)
        if numbers:
            columns = np.fromiter(numbers, np.intp, len(numbers))
            owners, known = _cells([len(row.numeric) for row in rows], columns, limits)
            values = np.array([value for row in rows for value in row.numeric.values()], np.float64)
            # Adding zero turns -0.0 into the 0.0 of an absent number.
            raw[owners[known], columns[known]] = (
                np.minimum(np.maximum(values[known], -_LARGEST), _LARGEST) + 0.0
            )
            if buckets and (unknown := ~known & (values != 0)).any():
                names = compress(chain.from_iterable([row.numeric for row in rows]), unknown.tolist())
                _overflow(raw, buckets, owners[unknown], [stable_hash(name, "") for name in names], widths)
        return raw

    def _observe_number(self, name: str) -> None:
        if not self._has_room_at_first_sight(0):
            key = stable_hash(name, "")
            self.sightings[key] = self.sightings.get(key, 0) + 1
            if self.sightings[key] < tuning.NUMBER_SIGHTINGS or not self._has_room(0):
                if OVERFLOW not in self._spans:
                    self.add_span(OVERFLOW, tuning.OVERFLOW_BUCKETS)
                return
        self._add((NUMBER, name, ""))

    def _observe_categories(self, items: Iterable[tuple[str, str]]) -> None:
        new = sorted([item for item in items if item not in self._categories])
        sightings, refused = self.sightings, self.refused
        for name, value in new:
            if name not in refused:
                if self._has_room_at_first_sight(self._siblings(name)):
                    self._add((CATEGORY, name, value))
                    continue
                # Names past this limit need no mark, as the tail takes any that it does not know for wide.
                if name in self._values or len(refused) < self.budget:
                    refused.add(name)
                    self._recall = _new_recall()
            key = stable_hash(name, value)
            count = sightings[key] = sightings.get(key, 0) + 1
            if count == tuning.CATEGORY_SIGHTINGS:
                self.earned.append((name, value))

    def _admit_earned(self) -> None:
        earned, self.earned, self.after_click = self.earned, [], False
        for name, value in earned:
            if (name, value) not in self._categories and self._has_room(self._siblings(name)):
                self._add((CATEGORY, name, value))

    def _has_room_at_first_sight(self, siblings: int) -> bool:
        free = self.budget - self.named
        return free > tuning.FIRST_SIGHT_FREE_SHARE * self.budget and siblings < tuning.FIRST_SIGHT_VALUES

    def _has_room(self, siblings: int) -> bool:
        """For a value that has earned a column. One feature never holds more columns than it leaves free."""
        has_room = siblings < self.budget - self.named
        self.starved |= not has_room
        return has_room

    def add_span(self, kind: str, size: int) -> None:
        for index in range(size):
            self._add((kind, "", str(index)))

    def _add(self, column: Column) -> None:
        kind, name, value = column
        index = len(self.columns)
        self.columns.append(column)
        if kind == NUMBER:
            self._numbers[name] = index
        elif kind == CATEGORY:
            self._categories.add((name, value))
            self._values.setdefault(name, {})[value] = _INDEX.pack(index)
            self._recall = _new_recall()
        elif kind == POSITION:
            self.position_steps.append(index)
        else:
            self._spans[kind] = slice(index - int(value), index + 1)
        self.named += kind in (NUMBER, CATEGORY)


def _cells(counts: list[int], columns: Indices, widths: Sequence[int] | int) -> tuple[Indices, Mask]:
    """The row of each feature in turn, and whether that row may use the feature's column."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, columns < (widths if isinstance(widths, int) else np.take(widths, owners))


def _overflow(
    raw: Singles, buckets: slice, owners: Indices, hashes: ArrayLike, widths: Sequence[int] | None
) -> None:
    """Numbers in unknown units cannot share a column, so a bucket records presence alone."""
    columns = buckets.start + np.remainder(hashes, tuning.OVERFLOW_BUCKETS)
    allowed = slice(None) if widths is None else np.take(widths, owners) > buckets.start
    raw[owners[allowed], columns[allowed]] = 1


def dot_products(contexts: Singles, arms: Singles) -> Singles:
    """Each context's vector times each row of its matrix of arms' vectors, or of one matrix for all."""
    products: Singles = (
        vecdot(contexts[:, None], arms, dtype=np.float64).clip(-_LARGEST, _LARGEST).astype(np.float32)
    )
    return products


def _narrowed(vectors: Singles, width: int) -> Singles:
    """Sketch vectors that are longer than their span: signed sums keep inner products on average."""
    count, length = vectors.shape
    if length == width:
        return vectors
    signed = np.zeros((count, length + -length % width))
    signed[:, :length] = vectors * _signs(length)
    sums: Singles = signed.reshape(count, -1, width).sum(axis=1).clip(-_LARGEST, _LARGEST).astype(np.float32)
    return sums


@lru_cache(maxsize=8)
def _signs(length: int) -> Singles:
    return np.array([1 if stable_hash("sign", str(i * i)) & 1 else -1 for i in range(length)], np.float32)
