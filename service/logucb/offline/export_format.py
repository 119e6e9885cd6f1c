"""The export's record and its stored form, which the writers and the reader share.

Every stored key is written out, so that renaming a field cannot change the format.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec import UNSET, Raw, Struct, UnsetType, field

from logucb_core import Arms, Features
from logucb_core.features.events import UNPLACED, Placing

FORMAT_VERSION = 3
"""The newest. A record has the oldest that holds it: 2 added tags, and 3 added lists and values."""
VERSION_FIELD = "logucb_export"


class ExportRecord(NamedTuple):
    """One decision and its outcome."""

    model: str
    id: str
    time: float
    """Seconds since 1970."""
    context: Features
    arms: Arms
    shown: int
    """The index in `arms` of the arm that was shown."""
    probability: float | None
    """The chance that the shown arm had, or None when the system that showed it did not say."""
    click: bool
    weight: float = 1.0
    """One over the rate at which the log was sampled."""
    choice: int | None = None
    """When another system served: the index of the arm that the service would have shown."""
    choice_probability: float | None = None

    @property
    def placing(self) -> Placing:
        """What was given to `at`."""
        return UNPLACED

    def at(
        self, position: int = 0, list_id: str | None = None, values: Sequence[float] | None = None
    ) -> ExportRecord:
        """The same record as a placement of a list, or with values, or both.

        Args:
            position: 0 is the first. Both probabilities are then of an arm at this position.
            list_id: what the placements of one list share. Write them one after the other.
            values: what a click on each candidate is worth.
        """
        worth = None if values is None else tuple(map(float, values))
        placed = _PlacedRecord(*self)
        placed.held = Placing(position, list_id, worth[self.shown] if worth else None, worth)
        return ExportRecord(*self) if placed.held == UNPLACED else placed


class _PlacedRecord(ExportRecord):
    """The placing is kept beside the tuple, whose length programs depend on."""

    held: Placing

    @property
    def placing(self) -> Placing:
        return self.held

    def _replace(self, **changes: Any) -> ExportRecord:  # type: ignore[override]
        position, list_id, _, values, _ = self.held
        name = None if list_id is None else str(list_id)
        return ExportRecord(*self)._replace(**changes).at(position, name, values)


class StoredFeatures(Struct, omit_defaults=True, gc=False):
    """A context, or an arm with its id."""

    id: str | None = field(name="id", default=None)
    numeric: dict[str, float] = field(name="numeric", default_factory=dict)
    categorical: dict[str, str] = field(name="categorical", default_factory=dict)
    vector: list[float] = field(name="vector", default_factory=list)
    tags: dict[str, tuple[str, ...]] = field(name="tags", default_factory=dict)


class StoredRecord(Struct, gc=False):
    """One line or row. Its context and arms stay JSON text, so that repeats are parsed once."""

    version: int = field(name=VERSION_FIELD)
    model: str = field(name="model")
    id: str = field(name="id")
    time: float = field(name="time")
    context: Raw = field(name="context")
    arms: Raw = field(name="arms")
    shown: str = field(name="shown")
    probability: float | None = field(name="probability")
    click: bool = field(name="click")
    weight: float = field(name="weight", default=1.0)
    choice: str | None = field(name="choice", default=None)
    choice_probability: float | None = field(name="choice_probability", default=None)
    # Only a record of version 3 has these.
    position: int | UnsetType | None = field(name="position", default=UNSET)
    list_id: str | UnsetType | None = field(name="list_id", default=UNSET)
    value: float | UnsetType | None = field(name="value", default=UNSET)
    values: tuple[float, ...] | UnsetType | None = field(name="values", default=UNSET)


# A column for each field that every `StoredRecord` has, in the same order.
# The context and the arms are JSON text, which Parquet's dictionaries store once however often they recur.
PARQUET_TYPES = {
    VERSION_FIELD: "int32",
    "model": "string",
    "id": "string",
    "time": "double",
    "context": "string",
    "arms": "string",
    "shown": "string",
    "probability": "double",
    "click": "bool",
    "weight": "double",
    "choice": "string",
    "choice_probability": "double",
}


def list_types(pa: Any) -> dict[str, Any]:
    """The columns that follow those in a file with a record of version 3. `pa` is the pyarrow package."""
    return {
        "position": pa.int32(),
        "list_id": pa.string(),
        "value": pa.float64(),
        "values": pa.list_(pa.float64()),
    }
