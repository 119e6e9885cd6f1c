"""A cache with a bound on its memory."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class Cache(Generic[K, V]):
    """Drops its oldest entries when their sizes add up to more than `capacity`. A hit is one dict lookup."""

    def __init__(self, capacity: int) -> None:
        self._values: dict[K, V] = {}
        self._sizes: OrderedDict[K, int] = OrderedDict()
        self._room = capacity
        self.get: Callable[[K], V | None] = self._values.get

    def put(self, key: K, value: V, size: int) -> V:
        """Keep a value that is not yet kept, and return it."""
        self._values[key] = value
        self._sizes[key] = size
        self._room -= size
        while self._room < 0:
            oldest, freed = self._sizes.popitem(last=False)
            del self._values[oldest]
            self._room += freed
        return value
