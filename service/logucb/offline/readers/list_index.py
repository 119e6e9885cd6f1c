"""What a column of ids says about lists, from an index in a temporary SQLite database."""

import sqlite3
import weakref
from collections.abc import Iterable
from typing import NamedTuple


class ListRow(NamedTuple):
    """A row that has a list id."""

    file: int
    line: int
    list_id: str
    position: int
    arm_id: str


class ListIndex:
    """Make it from every row, in order."""

    def __init__(self, rows: Iterable[ListRow]) -> None:
        self._db = db = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, db.close)
        db.executescript("""
            PRAGMA journal_mode = OFF;
            PRAGMA temp_store = FILE;
            CREATE TABLE rows (file, line, id, position, arm);
            CREATE TABLE scattered (file, id, last_line, PRIMARY KEY (file, id)) WITHOUT ROWID;
        """)
        # The arm is only compared, so its hash will do.
        db.executemany(
            "INSERT INTO rows VALUES (?, ?, ?, ?, ?)",
            ((file, line, _blob(name), position, hash(arm)) for file, line, name, position, arm in rows),
        )
        counts = db.execute("""
            SELECT count(), total(positions > 1), total(contested) FROM (
                SELECT count() AS positions, max(arms > 1) AS contested FROM (
                    SELECT file, id, count(DISTINCT arm) AS arms FROM rows GROUP BY file, id, position
                ) GROUP BY file, id)
        """).fetchone()
        self.ids, self.of_several_positions, self.contested = map(int, counts)
        """How many ids there are, how many have several positions, and how many have two arms at one."""
        self.scattered = db.execute("""
            INSERT INTO scattered SELECT file, id, max(line) FROM rows GROUP BY file, id
            HAVING max(rowid) - min(rowid) >= count()
        """).rowcount
        """How many lists have rows of other lists between their own."""
        db.execute("DROP TABLE rows")

    def last_line(self, file: int, list_id: str) -> int:
        """Where a scattered list ends, or 0 for one whose rows are consecutive."""
        if not self.scattered:
            return 0
        query = "SELECT last_line FROM scattered WHERE file = ? AND id = ?"
        found = self._db.execute(query, (file, _blob(list_id))).fetchone()
        return found[0] if found else 0


def _blob(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
