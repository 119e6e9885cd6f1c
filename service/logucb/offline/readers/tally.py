"""Where a reader is, what it has skipped, and what it has assumed."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from logucb.offline.readers.column_decisions import ColumnDecisions
from logucb.offline.readers.errors import BadRow, LogError

_MAX_NOTES = 200


class RowTally:
    """Readers keep `path` and `line` current, so that any fault can be placed."""

    def __init__(self, skip_bad_rows: bool) -> None:
        self._skip_bad_rows = skip_bad_rows
        self.skipped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.column_decisions = ColumnDecisions()
        self.path = ""
        self.unit = "line"
        self.line = 0
        self.decision_id: str | None = None
        self.list_name: str | None = None
        """The id that the file gives the row's list. With a position, it names a placement."""
        self.list_end = 0
        """The last line of the row's list, if rows of other lists come between its own."""
        self.fingerprinted: tuple[float | None, str] | None = None
        """The time and arm by which a training ledger knows the row, where they are not its decision's."""
        self._counting = True
        self._strict = False

    @property
    def where(self) -> str:
        return f"{self.path}, {self.unit} {self.line}" if self.line else self.path

    def enter(self, path: str, unit: str = "line") -> None:
        """Start on a file."""
        self.path, self.unit, self.line, self.decision_id = path, unit, 0, None
        self.fingerprinted, self.list_name, self.list_end = None, None, 0

    @contextmanager
    def side_pass(self, *, strict: bool) -> Iterator[None]:
        """Read outside the main pass: stop at any bad row if `strict`, and else pass over them all."""
        before = self._counting, self._strict
        self._counting = self._strict = strict
        try:
            yield
        finally:
            self._counting, self._strict = before

    def note(self, text: str) -> None:
        """Record an assumption about the current file, once."""
        text = f"{self.path}: {text}"
        if len(self.notes) < _MAX_NOTES and text not in self.notes:
            self.notes.append(text)

    def skip(self, reason: str) -> None:
        """Count a row that is valid and holds no decision."""
        self.skipped[reason] += self._counting

    def reject(self, fault: BadRow) -> None:
        """Stop at a bad row, or count it when the user asked for that."""
        if not self._counting:
            return
        if self._strict:
            raise self.error(str(fault)) from None
        if not self._skip_bad_rows:
            raise self.error(f"{fault} (--skip-bad-rows skips and counts such rows)") from None
        if fault.reason not in self.skipped:
            self.note(f"the first row skipped as '{fault.reason}' is {self.unit} {self.line}: {fault}")
        self.skip(fault.reason)

    def error(self, text: str) -> LogError:
        """An error at the current place."""
        return LogError(f"{self.where}: {text}")
