"""The arms of a log in table form: their features, and the candidates of each row."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

from logucb.offline.readers import cells, roles
from logucb.offline.readers.columns import KINDS, Columns
from logucb.offline.readers.errors import BadFile, BadRow, listing, quote
from logucb.offline.readers.json_values import ANY, decode
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.row_features import RowFeatures, converted, merged
from logucb.offline.readers.table import Table
from logucb.offline.readers.table_values import TableValues, ValueColumn, value_note
from logucb.offline.readers.tally import RowTally
from logucb.offline.readers.vector_choice import VectorChoice
from logucb_core import Arms, Features, InputError

MAX_TABLE_ARMS = 1_000_000

_SAMPLE_ROWS = 2000
_NONE = Features()


class IndexedArms:
    """One set of arms, with each one's place in it and any values."""

    def __init__(self, features: Mapping[str, Features], values: tuple[float, ...] | None) -> None:
        self.values = values
        try:
            self.arms = Arms.of(features)
        except InputError as error:
            raise BadRow("invalid candidates", str(error)[:300]) from None
        self.places = {arm_id: place for place, arm_id in enumerate(features)}

    @staticmethod
    def of_all(ids: Iterable[str], known: Mapping[str, Features], values: TableValues) -> IndexedArms:
        """These arms, in an order that does not depend on the order of the log's rows."""
        ordered = sorted(ids, key=lambda text: (len(text) if text.isdecimal() else 1 << 30, text))
        return IndexedArms(
            {arm_id: known.get(arm_id, _NONE) for arm_id in ordered}, values.of_candidates(ordered, {})
        )

    @staticmethod
    def of_cell(
        cell: str, known: Mapping[str, Features], values: TableValues, tally: RowTally
    ) -> IndexedArms:
        """The arms that a cell lists, as JSON or as separated ids."""
        features: dict[str, Features] = {}
        own_values: dict[str, float] = {}
        for name, own in _listed(cell.strip(), known):
            arm_id = cells.label(name)
            if not arm_id or arm_id in features:
                raise BadRow(
                    "invalid candidates", f"the candidates {quote(cell)} have an empty or repeated id"
                )
            features[arm_id] = known.get(arm_id, _NONE)
            if own and (value := values.take(own)) is not None:
                own_values[arm_id] = value
            if own:
                features[arm_id] = merged(features[arm_id], _own_features(own, tally))
        return IndexedArms(features, values.of_candidates(features, own_values))


def _own_features(values: dict[str, Any], tally: RowTally) -> Features:
    """A candidate's features. Its first list of numbers is its vector."""
    decisions = tally.column_decisions
    vector = decisions.arm_vector
    for name, value in values.items():
        is_numbers = isinstance(value, list) and value and set(map(type, value)) <= {int, float}
        if is_numbers and not decisions.given.changes(name):
            vector = VectorChoice(name)
            break
    return converted(values, decisions.given, vector, tally)


def _listed(text: str, known: Mapping[str, Features]) -> list[tuple[str, dict[str, Any] | None]]:
    if text in known:
        return [(text, None)]
    if text.startswith(("[", "{")):
        try:
            value = decode(text, ANY)
        except BadRow:
            if re.search(r"[\[{:]", text[1:]) or text[-1] not in "]}":
                raise
            # Python, numpy and PostgreSQL each print a list in a way of their own.
            found = re.findall(r"'([^']*)'|\"([^\"]*)\"|([^\s,]+)", text[1:-1])
            return [("".join(parts), None) for parts in found]
        if isinstance(value, dict):
            return [
                (name, own if isinstance(own, dict) else {"features": own}) for name, own in value.items()
            ]
        return [_described(item) for item in value]
    separator = next((mark for mark in "|;," if mark in text), None)
    return [(name, None) for name in text.split(separator)]


def _described(item: Any) -> tuple[str, dict[str, Any] | None]:
    own = None
    if isinstance(item, dict):
        key = next((key for key in item if roles.key(key) == "id"), None)
        key = key or next((key for key in item if roles.usual_role(key) == "arm"), "")
        own, item = item, item.pop(key, None)
    if not isinstance(item, str | int | float):
        raise BadRow("invalid candidates", "each candidate must be an id, or an object with an 'id'")
    return str(item), own


def read_arm_table(
    table: Table, arm_column: str, options: LogOptions
) -> tuple[dict[str, Features], dict[str, float]]:
    """Each arm's features and value, from a table with a row for each arm. A fault in it is never skipped."""
    rows = []
    for row in table.rows():
        rows.append((table.tally.line, row))
        if len(rows) > MAX_TABLE_ARMS:
            raise BadFile(f"the table has more arms than the limit of {MAX_TABLE_ARMS:,}")
    table.enter()
    if not rows:
        raise BadFile("the table of arm features has no rows")
    names = table.columns
    rows = [(line, [*row, *[""] * (len(names) - len(row))]) for line, row in rows]
    place = roles.find(names, arm_column)
    if place is None:
        place = roles.find(names, "id")
    if place is None:
        unmapped = LogOptions(ignore=[name for name in names if roles.usual_role(name) != "arm"])
        place = roles.assign(names, unmapped).get("arm")
    if place is None:
        raise BadFile(f"no column is named {quote(arm_column)} or 'id' among {listing(names)}")
    columns = Columns(table, [row for _, row in rows[:: 1 + len(rows) // _SAMPLE_ROWS]], options)
    worth = ValueColumn.find(columns, options, [place])
    taken = (place, worth.place) if worth else (place,)
    kinds = {other: columns.kind(other, of_events=False) for other in range(len(names)) if other not in taken}
    reader = RowFeatures(columns, kinds, of_arms=True)
    table.tally.note(f"arm features: {reader.describe()}")
    note_ignored(table, kinds)
    if worth:
        table.tally.note(value_note(worth.name))
    features: dict[str, Features] = {}
    values: dict[str, float] = {}
    for table.tally.line, row in rows:
        arm_id = cells.label(row[place])
        if not arm_id or arm_id in features:
            raise BadFile(f"the arm id {quote(row[place])} is empty or is listed twice")
        features[arm_id] = reader.features[reader.pick(row)]
        if worth and (value := worth.cell[row[worth.place]]) is not None:
            values[arm_id] = value
    return features, values


def note_ignored(table: Table, kinds: Mapping[int, str]) -> None:
    """Say which columns are not features, and why."""
    names = [quote(name) if name else f"column {place}" for place, name in enumerate(table.columns, 1)]
    ignored = [f"{names[place]} ({why})" for place, why in kinds.items() if why not in KINDS]
    if ignored:
        more = f" and {len(ignored) - 20:,} more" if len(ignored) > 20 else ""
        table.tally.note(f"not used: {', '.join(ignored[:20])}{more}; --numeric or --categorical uses one")
