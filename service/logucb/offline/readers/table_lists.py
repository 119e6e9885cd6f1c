"""The position of each row of a table, and the list that it belongs to."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from itertools import count

from logucb.cache import Memo
from logucb.offline.readers import cells, open_bandit, optional_roles
from logucb.offline.readers.columns import Columns
from logucb.offline.readers.errors import BadFile, BadRow, quote
from logucb.offline.readers.list_index import ListIndex, ListRow
from logucb.offline.readers.optional_roles import (
    LIST_NAMES,
    MISTAKES,
    POSITION_NAMES,
    POSITION_NAMES_IN_LISTS,
)
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.table import Cells, Table
from logucb_core import LoggedDecision
from logucb_core.learner import MAX_POSITIONS

# The rows of one list are often stamped one by one.
_SAME_MOMENT_SECONDS = 1.0
_BLANK, _INVALID = -1, -2


class TableLists:
    """Making one finds the columns, with a pass for each. `places` holds those that it took, by role."""

    def __init__(
        self,
        tables: Sequence[Table],
        columns: Columns,
        known: Mapping[str, int],
        arms: int,
        options: LogOptions,
    ) -> None:
        """`known` has the other roles' columns, and `arms` is how many arms the rows show."""
        self._tables, self._names, self._known, self._options = tables, columns.names, known, options
        self.places: dict[str, int] = {}
        self.notes: list[str] = []
        self._numbers: Memo[str, int] = Memo(_number)
        self._first = 0
        self._index: ListIndex | None = None
        self._list_at: int | None = None
        self._unnamed_lists = count()
        # The column of event ids may be named as the list's too.
        others = [place for role, place in known.items() if role != "id" or options.list_column is None]
        list_at = optional_roles.find("list", LIST_NAMES, columns, options, others)
        usual = POSITION_NAMES + POSITION_NAMES_IN_LISTS * (list_at is not None)
        named = [] if list_at is None else [list_at]
        position_at = optional_roles.find("position", usual, columns, options, [*known.values(), *named])
        if position_at is not None:
            all_shown = "candidates" not in known and not open_bandit.item_file(tables[0])
            self._settle_positions(position_at, arms if all_shown else MAX_POSITIONS)
        if "position" not in self.places and options.first_position is not None:
            tables[0].enter()
            raise BadFile(
                "--first-position was given, and no position column was found; add --position-column"
            )
        if self.places or options.list_column is not None:
            self._settle_lists(list_at)

    def position(self, row: Cells) -> int:
        """From 0. It is negative for a cell that holds no position."""
        number = self._numbers[row[self.places["position"]]] if "position" in self.places else _BLANK
        if number == _BLANK:
            return 0
        return number - self._first if number < MAX_POSITIONS + self._first else _INVALID

    def list_name(self, row: Cells) -> str | None:
        """The id that, with the row's position, names a placement."""
        named = "list" in self.places and "position" in self.places
        return cells.label(row[self.places["list"]]) or None if named else None

    def reader(self, table: Table) -> Callable[[Cells, LoggedDecision], tuple[int, Hashable]]:
        """A function from each row in turn, and its decision, to its position and its list's id."""
        tally, file = table.tally, self._tables.index(table)
        opening: LoggedDecision | None = None
        filled: set[int] = set()
        unnamed = 0

        def read(row: Cells, decision: LoggedDecision) -> tuple[int, Hashable]:
            nonlocal opening, unnamed
            position = self.position(row)
            if not 0 <= position < len(decision.arms):
                raise self._fault(row, position, len(decision.arms))
            name = "" if self._list_at is None else cells.label(row[self._list_at])
            tally.list_name = self.list_name(row)
            tally.list_end = self._index.last_line(file, name) if self._index and name else 0
            if name:
                opening = None
                return position, name
            if opening is None or position in filled or not _same_request(opening, decision):
                opening, unnamed = decision, next(self._unnamed_lists)
                filled.clear()
            filled.add(position)
            return position, unnamed

        return read

    def _settle_positions(self, place: int, longest: int) -> None:
        name, first = quote(self._names[place]), self._options.first_position
        counts = Counter(self._numbers[row[place]] for table in self._tables for row in table.rows())
        blank = counts.pop(_BLANK, 0)
        self._first = first = int(0 not in counts) if first is None else first
        if self._options.position_column is None and self._options.first_position is None:
            last = first + min(longest, MAX_POSITIONS) - 1
            fitting = sum(rows for number, rows in counts.items() if first <= number <= last)
            if first not in counts or fitting < (1 - MISTAKES) * counts.total():
                if counts:
                    self.notes.append(
                        f"{name} is not read as a position in a list, a whole number from {first} "
                        f"to {last} and {first} in some row; --position-column reads it as one"
                    )
                return
        self.places["position"] = place
        self.notes.append(
            f"{name} is the position in a list, where {first} is the first (see --first-position). "
            "It is not a feature; to read it as one, and each row as a choice of its own, name it with "
            "--categorical"
        )
        if blank:
            self.notes.append(f"rows with no position are taken to be first: {blank:,}")

    def _settle_lists(self, list_at: int | None) -> None:
        for place in (list_at, self._known.get("id")):
            if place is None:
                continue
            index = ListIndex(self._list_rows(place))
            stated = place == list_at and self._options.list_column is not None
            if stated or (index.of_several_positions and index.contested <= MISTAKES * index.ids):
                self._index, self._list_at = index, place
                if place == list_at:
                    self.places["list"] = place
                self.notes.append(f"rows with the same {quote(self._names[place])} are one list")
                if "position" not in self.places:
                    self.notes.append("no column gives positions, so all are first; see --position-column")
                return
        self.notes.append(
            "no column groups rows into lists, so consecutive rows with one context, one time and different "
            "positions are taken for one list; --list-column names such a column"
        )

    def _list_rows(self, place: int) -> Iterator[ListRow]:
        for file, table in enumerate(self._tables):
            for row in table.rows():
                # Rows with no id count too, as one between a list's rows splits it.
                name = cells.label(row[place]) or f"\0{table.tally.line}"
                yield ListRow(
                    file, table.tally.line, name, self.position(row), cells.label(row[self._known["arm"]])
                )

    def _fault(self, row: Cells, position: int, candidates: int) -> BadRow:
        place = self.places["position"]
        rule = f"it must be a whole number from {self._first} to {self._first + MAX_POSITIONS - 1}"
        if position >= 0:
            rule = f"a list of the row's {candidates:,} candidates has no such position"
        return BadRow(
            "invalid position",
            f"{quote(self._names[place])} is {quote(row[place])}; {rule}. If the column is a feature, and no "
            "position in a list, name it with --categorical",
        )


def _number(cell: str) -> int:
    if cells.is_missing(cell):
        return _BLANK
    for mark in ".,":
        value = cells.number(cell, mark)
        if value is not None and value.is_integer() and 0 <= value <= MAX_POSITIONS:
            return int(value)
    return _INVALID


def _same_request(one: LoggedDecision, other: LoggedDecision) -> bool:
    if abs((one.time or 0.0) - (other.time or 0.0)) > _SAME_MOMENT_SECONDS:
        return False
    return one.context is other.context or one.context[:2] == other.context[:2]
