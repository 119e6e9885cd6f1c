"""The first pass over a table, which learns what one row cannot tell, in bounded memory."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Iterable, Sequence

from logucb.readers import cells
from logucb.readers.errors import BadRow, Unclear
from logucb.readers.memo import Memo
from logucb.readers.table import Cells, Table

MAX_ARMS = 20_000

_SAMPLE_ROWS = 1000
_SAMPLE_CELLS = 50_000
_CLICKED_ROWS = 200
_KEPT_CHARACTERS = 16 << 20


class Survey:
    """The arms of one or more tables with the same columns, and a sample of rows from start to end."""

    def __init__(self, tables: Sequence[Table], places: dict[str, int]) -> None:
        width = len(tables[0].columns)
        self.rows = 0
        self.sample: list[Cells] = []
        """Rows drawn evenly from the whole log, in its order."""
        self.clicked: list[Cells] = []
        """The first rows with a click, of which a sample of a rare-click log would hold too few."""
        self.first_rows: dict[str, Cells] = {}
        """Each arm's first row."""
        self.follows_arm = [place for place in range(width) if place not in places.values()]
        """The columns that never differ between two rows of one arm."""
        self._places = places
        self._kept = 0
        self._step = 1
        self._capacity = max(50, min(_SAMPLE_ROWS, _SAMPLE_CELLS // width))
        # Uneven steps keep the sample from falling in with a pattern in the rows.
        self._random = random.Random(0)
        for table in tables:
            self._read(table.rows())

    def _read(self, rows: Iterable[Cells]) -> None:
        arm_place, click_place = self._places["arm"], self._places["click"]
        clicks: Memo[str, bool | None] = Memo(_click_or_none)
        labels: Memo[str, str] = Memo(cells.label)
        wait = 1
        for row in rows:
            clicked, arm = clicks[row[click_place]], labels[row[arm_place]]
            if clicked is None or not arm:
                continue
            self.rows += 1
            first = self.first_rows.get(arm)
            if first is None:
                self._add_arm(arm, row)
            else:
                for place in self.follows_arm:
                    if row[place] != first[place] and row[place].strip() != first[place].strip():
                        self.follows_arm = [other for other in self.follows_arm if other != place]
            if clicked and len(self.clicked) < _CLICKED_ROWS:
                self.clicked.append(_shortened(row))
            wait -= 1
            if not wait:
                wait = self._add_sample(row)

    def _add_arm(self, arm: str, row: Cells) -> None:
        if len(self.first_rows) < MAX_ARMS and self._kept < _KEPT_CHARACTERS:
            self._kept += len(arm) + sum(len(row[place]) + 50 for place in self.follows_arm)
            kept = set(self.follows_arm)
            self.first_rows[arm] = [cell if place in kept else "" for place, cell in enumerate(row)]
        elif "candidates" in self._places:
            self.follows_arm = []
        elif len(self.first_rows) < MAX_ARMS:
            self.follows_arm, self._kept = [], 0
            self.first_rows = dict.fromkeys([*self.first_rows, arm], ())
        else:
            raise Unclear(
                f"the log shows more than {MAX_ARMS:,} arms, too many for all to be candidates every time; "
                "check --arm-column, or list each row's candidates in a column"
            )

    def _add_sample(self, row: Cells) -> int:
        """Keep a row, and return how many rows later the next one comes."""
        self.sample.append(_shortened(row))
        if len(self.sample) >= 2 * self._capacity:
            pairs = range(0, len(self.sample) - 1, 2)
            self.sample = [self.sample[start + self._random.randrange(2)] for start in pairs]
            self._step *= 2
        return self._random.randint(1, 2 * self._step - 1)

    def reveals_click(self, place: int) -> bool:
        """Whether a column is blank or constant without a click and set with one, as a dwell time is."""
        click_place = self._places["click"]
        unclicked = Counter(row[place].strip() for row in self.sample if not cells.click(row[click_place]))
        clicked = [row[place].strip() for row in self.clicked]
        if len(unclicked) != 1:
            return False
        differing = sum(cell not in unclicked for cell in clicked)
        # The chance that every row that differs is a clicked one, were the column unrelated to clicks.
        chance: float = (len(clicked) / (len(clicked) + unclicked.total())) ** differing
        return chance < 1e-4


def _shortened(row: Cells) -> Cells:
    return [cell[:256] for cell in row]


def _click_or_none(cell: str) -> bool | None:
    try:
        return cells.click(cell)
    except BadRow:
        return None
