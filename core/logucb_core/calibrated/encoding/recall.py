"""What was worked out for a context's values when it was scored, kept until it is learned from.

It is kept on the categories themselves, so it lasts as long as they do. It is not state.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from logucb_core.features.sets import NO_NOTE, CanonicalCategories
from logucb_core.features.values import Category

Categorical: TypeAlias = Mapping[str, Category]


class Recall:
    """Recalls what one function gave. Make a new one whenever that function's answers change."""

    def __init__(self, note: str) -> None:
        """`note` is the attribute of `CanonicalCategories` that holds the records."""
        self._note = note

    def records(self, rows: Sequence[Categorical], work_out: Callable[[Categorical], bytes]) -> list[bytes]:
        """`work_out` of each row, which is called only for the rows that are new."""
        note, records, last, record = self._note, [], None, b""
        for row in rows:
            # The placements of one list share a context.
            if row is not last:
                last, (maker, record) = row, getattr(row, note, NO_NOTE)
                if maker is not self:
                    record = work_out(row)
                    if isinstance(row, CanonicalCategories):
                        setattr(row, note, (self, record))
            records.append(record)
        return records
