"""What a click is worth, from a table's rows, its candidates or a table of arms.

A row gives the value of the shown arm alone. A policy that ranked by it would learn from it which arm the log
chose, so policies rank by each arm's mean value, and the row's own value is only what its click earns.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from logucb.cache import Memo
from logucb.offline.readers import cells, optional_roles, roles
from logucb.offline.readers.columns import Columns
from logucb.offline.readers.errors import BadRow, listing, quote
from logucb.offline.readers.optional_roles import MISTAKES, VALUE_NAMES
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.survey import Survey
from logucb.offline.readers.table import Cells, Table
from logucb.text import counted


class ValueColumn:
    """A column of values, which `cell` reads."""

    def __init__(self, columns: Columns, place: int) -> None:
        self.place, self.name = place, columns.names[place]
        read = columns.number_reader(place)
        self.cell: Memo[str, float | None] = Memo(
            lambda cell: None if (value := read(cell)) is None else cells.click_value(self.name, value)
        )

    @staticmethod
    def find(columns: Columns, options: LogOptions, taken: Collection[int]) -> "ValueColumn | None":
        place = optional_roles.find("value", VALUE_NAMES, columns, options, taken)
        if place is None:
            return None
        column, texts = ValueColumn(columns, place), columns.samples[place]
        values = [value for value in map(column.valid, texts) if value is not None]
        if options.value_column is not None or (any(values) and len(values) >= (1 - MISTAKES) * len(texts)):
            return column
        if any(values):
            columns.table.tally.note(
                f"{quote(column.name)} is not read as what a click is worth, as some of its cells are not "
                "numbers of at least 0; --value-column reads it as that"
            )
        return None

    def valid(self, cell: str) -> float | None:
        try:
            return self.cell[cell]
        except BadRow:
            return None


def _may_be_value(field: object) -> bool:
    """Whether a candidate's field is a number, finite or not, or a blank. Money is often written as text."""
    if isinstance(field, str):
        infinite = field.strip(" +-").lower() in ("inf", "infinity")
        return infinite or cells.is_missing(field) or cells.number(field, ".") is not None
    return field is None or type(field) in (int, float)


def value_note(name: str, where: str = "") -> str:
    return (
        f"{quote(name)}{where} is what a click is worth, so replay ranks and judges by value. It is not a "
        "feature; to read it as one, and judge by clicks, name it with --numeric"
    )


class TableValues:
    """Making one finds the column of values, and runs a pass for each arm's mean."""

    def __init__(
        self,
        tables: Sequence[Table],
        columns: Columns,
        found: Survey,
        taken: Collection[int],
        options: LogOptions,
    ) -> None:
        self._tally, self._options = tables[0].tally, options
        self.notes: list[str] = []
        self.column = ValueColumn.find(columns, options, taken)
        self.seen_in_candidates = False
        self._of_arms: dict[str, float] = {}
        self._typical = 1.0
        self._only_on_clicks = False
        if self.column:
            self._survey(tables, found, self.column)

    def add_arms(self, values: Mapping[str, float]) -> None:
        """Take the values in a table of arms, which rank before the means of the rows."""
        self._of_arms.update(values)

    def take(self, candidate: dict[str, Any]) -> float | None:
        """Remove and return the value among a candidate's fields."""
        options, stated = self._options, self._options.value_column
        features = {*map(roles.key, (*options.numeric, *options.categorical, *options.ignore, *options.tags))}
        for name, value in candidate.items():
            if stated is not None:
                if roles.key(name) != roles.key(stated):
                    continue
            elif (
                not (optional_roles.is_value_name(name) and _may_be_value(value))
                or roles.key(name) in features
                or name in self._tally.column_decisions.given.kinds
            ):
                continue
            del candidate[name]
            if value is None or cells.is_missing(str(value)):
                self._tally.note(
                    f"a candidate's {quote(name)} is empty or NaN, so it has its arm's usual value, or else 1"
                )
                return None
            if not self.seen_in_candidates:
                self._tally.note(value_note(name, " in the candidates"))
            self.seen_in_candidates = True
            if (number := cells.number(str(value), ".")) is None:
                detail = f"a candidate's {quote(name)} is {quote(value)}, which is not a finite number"
                raise BadRow("invalid value", detail)
            return cells.click_value(name, number)
        return None

    def of_candidates(self, ids: Collection[str], own: Mapping[str, float]) -> tuple[float, ...] | None:
        """What policies rank these arms by, given the values that came with them."""
        if not (own or self._of_arms):
            return None
        return tuple(own.get(arm_id, self._of_arms.get(arm_id, self._typical)) for arm_id in ids)

    def earned(self, row: Cells, click: bool, ranked_by: float | None) -> float | None:
        """What a click on the row is worth."""
        if self.column is None:
            return ranked_by
        value = self.column.cell[row[self.column.place]]
        if value is None or (self._only_on_clicks and not click):
            return self._typical if ranked_by is None else ranked_by
        return value

    def _survey(self, tables: Sequence[Table], found: Survey, column: ValueColumn) -> None:
        arm_at, click_at = found.places["arm"], found.places["click"]
        labels: Memo[str, str] = Memo(cells.label)
        means: dict[str, tuple[int, float]] = {}
        varies, blank, unclicked, unclicked_total, clicks, clicked_total = False, 0, 0, 0.0, 0, 0.0
        for table in tables:
            for row in table.rows():
                click, arm_id, value = (
                    found.clicks[row[click_at]],
                    labels[row[arm_at]],
                    column.valid(row[column.place]),
                )
                if click is None or not arm_id:
                    continue
                unclicked += not click
                if value is None:
                    blank += cells.is_missing(row[column.place])
                    continue
                clicks, clicked_total = clicks + click, clicked_total + value * click
                unclicked_total += value * (not click)
                rows, mean = means.get(arm_id, (0, value))
                varies |= value != mean
                means[arm_id] = rows + 1, mean + (value - mean) / (rows + 1)
        name = quote(column.name)
        self._only_on_clicks = bool(unclicked and clicked_total and not unclicked_total)
        if self._only_on_clicks and self._options.value_column is None:
            self.column = None
            self.notes.append(
                f"{name} is set only on clicks; to judge policies by it, name it with --value-column"
            )
        elif self._only_on_clicks:
            # Means of so few rows would tell a policy which arms are going to be lucky.
            self._typical = clicked_total / clicks
            self.notes.append(
                f"{name} is known only after a click, so policies are judged by it and do not rank by it"
            )
        else:
            self._of_arms = {arm_id: mean for arm_id, (_, mean) in means.items()}
            self._typical = sum(self._of_arms.values()) / len(means) if means else 1.0
            self.notes.append(value_note(column.name))
            if varies:
                self.notes.append(
                    f"an arm's {name} varies, and a row has only the shown arm's. A click earns its "
                    "row's value, and "
                    "policies rank by each arm's mean, unless the candidates or --arm-features give values"
                )
            if blank:
                self.notes.append(
                    f"{counted(blank, 'row')} with no {name} took the value that the arm is ranked by"
                )
            if unknown := sorted(found.first_rows.keys() - means.keys()):
                self.notes.append(
                    f"arms with no {name} in any row have the mean of the others: {listing(unknown, 5)}"
                )
