"""What was worked out for a context's values when it was scored, kept until it is learned from.

It is kept on the categories themselves, so it lasts as long as they do. It is not state.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from logucb_core.features.sets import NO_NOTE, CanonicalCategories
from logucb_core.features.values import Category

Categoricals: TypeAlias = Sequence[Mapping[str, Category]]
Records: TypeAlias = tuple[NDArray[Any], list[int]]
"""A record for each value of some rows, one row after another, and how many each row has."""


class Recall:
    """Recalls what one function gave. Make a new one whenever that function's answers change."""

    def __init__(self, note: str, dtype: np.dtype[Any]) -> None:
        """`note` is the attribute of `CanonicalCategories` that holds the records."""
        self._note, self._dtype = note, dtype

    def records(self, rows: Categoricals, work_out: Callable[[Categoricals], Records]) -> Records:
        """`work_out(rows)`, which is called only for the rows that are new. The result may be read-only."""
        note, size = self._note, self._dtype.itemsize
        if not (rows and isinstance(rows[0], CanonicalCategories)):
            return work_out(rows)
        notes = [getattr(row, note, NO_NOTE) for row in rows]
        if new := [place for place, (maker, _) in enumerate(notes) if maker is not self]:
            records, counts = work_out([rows[place] for place in new])
            data, start = records.tobytes(), 0
            for place, end in zip(new, accumulate(counts), strict=True):
                notes[place] = self, data[size * start : size * end]
                start = end
                if isinstance(row := rows[place], CanonicalCategories):
                    setattr(row, note, notes[place])
            if len(new) == len(rows):
                return records, counts
        parts = [part for _, part in notes]
        return np.frombuffer(b"".join(parts), self._dtype), [len(part) // size for part in parts]
