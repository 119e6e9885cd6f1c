"""Categories and tags as (name, value) pairs, and their hashes."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, compress
from operator import is_not
from typing import Any, NamedTuple

import numpy as np

from logucb_core.arrays import Indices
from logucb_core.features import Features
from logucb_core.features.sets import all_single


class Categories(NamedTuple):
    """The pairs of many rows, one row after another. Two lists are much quicker to make than one of pairs."""

    names: list[str]
    values: list[str]
    counts: list[int]
    """How many pairs each row has."""

    @staticmethod
    def of(rows: Sequence[Mapping[str, str | tuple[str, ...]]]) -> "Categories":
        if rows and all_single(rows[0]):
            singles: list[Any] = [*rows[0].values()]
            if len(rows) == 1:
                return Categories([*rows[0]], singles, [len(singles)])
            singles = list(chain.from_iterable([row.values() for row in rows]))
            if set(map(type, singles)) <= {str}:
                return Categories(list(chain.from_iterable(rows)), singles, list(map(len, rows)))
        names, values, counts = flat = Categories([], [], [])
        for row in rows:
            before = len(names)
            for name, value in row.items():
                if isinstance(value, str):
                    names.append(name)
                    values.append(value)
                else:
                    names += [name] * len(value)
                    values += value
            counts.append(len(names) - before)
        return flat

    def pairs(self) -> Iterator[tuple[str, str]]:
        return zip(self.names, self.values, strict=True)

    def hashes(self) -> list[int]:
        """`stable_hash` of each pair."""
        try:
            return list(map(zlib.crc32, map(str.encode, self.values), map(name_hash, self.names)))
        except UnicodeEncodeError:
            return list(map(stable_hash, self.names, self.values))


def without_repeats(rows: Sequence[Features]) -> tuple[Sequence[Features], Indices | None]:
    """The rows less those that are the same object as the one before, as the contexts of a list's placements
    are. If there are any such, also each row's place among those that are left."""
    if len(rows) == 1:
        return rows, None
    starts = [True, *map(is_not, rows[1:], rows)]
    return (rows, None) if all(starts) else (list(compress(rows, starts)), np.cumsum(starts) - 1)


@lru_cache(maxsize=1024)
def name_hash(name: str) -> int:
    """What the CRC of each of its values goes on from, to give their `stable_hash`."""
    return stable_hash(name, "")


def stable_hash(name: str, value: str) -> int:
    """32 bits that are the same in every process, which Python's own hash is not."""
    return zlib.crc32(f"{name}\0{value}".encode("utf-8", "surrogatepass"))
