"""Rows that repeat an event id, as a join with a table of clicks leaves them.

One id is one impression, which was clicked if any of its rows says so. That row may come at the very end, so
the ids are indexed in a first pass. The index is a temporary SQLite database, which spills to disk.
"""

import math
import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

from logucb.offline.readers import cells
from logucb.offline.readers.errors import BadRow, quote
from logucb_core import LoggedDecision


class Outcome(NamedTuple):
    """What the first pass needs of a row."""

    event_id: str | None
    arm_id: str
    click: bool


def placement_id(event_id: str | None, position: int) -> str | None:
    """What a row is merged by. The placements of a list may share one id, and are not repeats."""
    label = cells.label(event_id or "") if position else ""
    return f"{label} at position {position + 1}" if label else event_id


class Repeats:
    """Make it from every row's outcome, and then pass each decision through `merge`."""

    def __init__(self, outcomes: Iterable[Outcome]) -> None:
        self._db = db = sqlite3.connect("", check_same_thread=False)
        try:
            db.executescript("""
                PRAGMA journal_mode = OFF;
                PRAGMA temp_store = FILE;
                CREATE TABLE outcomes (id BLOB, clicked_arm BLOB);
                CREATE TABLE repeated (id BLOB PRIMARY KEY, arm BLOB, propensity, place BLOB) WITHOUT ROWID;
                CREATE TABLE clicks (id BLOB, arm BLOB, PRIMARY KEY (id, arm)) WITHOUT ROWID;
            """)
            db.executemany(
                "INSERT INTO outcomes VALUES (?, ?)",
                (
                    (key, _blob(arm_id) if click else None)
                    for event_id, arm_id, click in outcomes
                    if (key := _key(event_id))
                ),
            )
            found = db.execute(
                "INSERT INTO repeated (id) SELECT id FROM outcomes GROUP BY id HAVING count() > 1"
            )
            self._any = found.rowcount > 0
            db.execute("INSERT OR IGNORE INTO clicks SELECT * FROM outcomes WHERE clicked_arm NOT NULL")
        except BaseException:
            db.close()
            raise

    def __bool__(self) -> bool:
        """Whether any id is repeated."""
        return self._any

    def close(self) -> None:
        self._db.close()

    def merge(self, event_id: str | None, decision: LoggedDecision, place: str) -> LoggedDecision | None:
        """For an id's first row, its decision with the outcome of all its rows. For a later row, None.

        Raises `BadRow` for a later row that cannot be the same impression. `place` says where this row is.
        """
        db, key, arm = self._db, _key(event_id), _blob(decision.arms.ids[decision.shown])
        found = db.execute("SELECT arm, propensity, place FROM repeated WHERE id = ?", (key,)).fetchone()
        if found is None:
            return decision
        first_arm, propensity, first_place = found
        if first_arm is None:
            values = arm, decision.propensity, _blob(place), key
            db.execute("UPDATE repeated SET arm = ?, propensity = ?, place = ? WHERE id = ?", values)
            clicked = db.execute("SELECT 1 FROM clicks WHERE id = ? AND arm = ?", (key, arm)).fetchone()
            return decision._replace(click=clicked is not None)
        if first_arm != arm:
            other = f"the arm {quote(_text(first_arm))}"
        elif (
            propensity
            and decision.propensity
            and not math.isclose(propensity, decision.propensity, rel_tol=1e-3)
        ):
            other = f"the propensity {propensity:g}"
        else:
            return None
        raise BadRow(
            "conflicting repeat",
            f"the event id {quote(event_id)} came before with {other}, at {_text(first_place)}; if one id "
            "can cover several impressions, say so with --keep-repeats",
        )


def _key(event_id: str | None) -> bytes:
    """Empty for a row with no id, such as one that says NULL."""
    return _blob(cells.label(event_id or ""))


def _blob(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _text(blob: bytes) -> str:
    return blob.decode(errors="surrogatepass")
