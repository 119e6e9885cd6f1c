"""One or more files, read as one stream of decisions."""

import os
import sqlite3
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

from logucb.offline.readers import open_bandit, optional_roles, roles
from logucb.offline.readers.catalogue import read_arm_table
from logucb.offline.readers.column_decisions import ColumnDecisions
from logucb.offline.readers.errors import BadFile, BadRow, LogError, quote
from logucb.offline.readers.formats import IdentifiedStream, Stream, recognise
from logucb.offline.readers.gathering import gathered
from logucb.offline.readers.json_table import JsonTable
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.repeats import Outcome, Repeats, placement_id
from logucb.offline.readers.source import Source
from logucb.offline.readers.table import Table
from logucb.offline.readers.table_log import TableLog
from logucb.offline.readers.tally import RowTally
from logucb.text import counted
from logucb_core import Declarations, Features, LoggedDecision

# A log whose first decisions have no ids is not searched for repeated ones.
_ROWS_WITHOUT_IDS = 1000


class LogRow(NamedTuple):
    """A row of a file, with the time, arm and click by which a training ledger knows it."""

    decision: LoggedDecision
    is_repeat: bool
    """Whether it was merged into an earlier row with the same event id."""
    time: float | None
    arm_id: str
    click: bool


class Log:
    """Reads log files as `LoggedDecision`s. Iterate over it once; it keeps file order, in constant memory.

    The exception is a list with rows of other lists between its own. It is held, and comes whole at its end.

    Args:
        paths: one file or several, in any supported format. "-" is standard input.
        options: what the files' content does not tell.
        progress: called as `progress(stage, done, total)`, in bytes as stored. The stage is "scanning" in the
            first passes, and then "reading". The total is None if a file is a pipe.

    >>> with open("log.csv", "w") as file:
    ...     print("arm,click,country", "red,0,FR", "blue,1,DE", sep="\\n", file=file)
    >>> [(decision.event().arm_id, decision.click) for decision in Log("log.csv")]
    [('red', False), ('blue', True)]
    """

    def __init__(
        self,
        paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
        options: LogOptions | None = None,
        progress: Callable[[str, int, int | None], None] | None = None,
    ) -> None:
        self._sources = [
            Source(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)
        ]
        self._options = options or LogOptions()
        self._tally = RowTally(self._options.skip_bad_rows)
        self._progress = progress
        self._columns: list[str] = []
        self._merged = 0
        self._rows = self._read()
        self._decisions = gathered((merged for _, merged in self._rows if merged is not None), self._tally)

    def __iter__(self) -> Iterator[LoggedDecision]:
        return self._decisions

    def rows(self) -> Iterator[LogRow]:
        """In place of the decisions: every row, including those that were merged into earlier ones."""
        for written, merged in self._rows:
            time, arm_id = self._tally.fingerprinted or (written.time, written.arms.ids[written.shown])
            yield LogRow(merged or written, merged is None, time, arm_id, written.click)

    def declare(self, *declarations: Declarations) -> None:
        """Before iterating: read columns as all of these models declare them, unless an option names them."""
        first, *others = declarations or [Declarations()]
        self.column_decisions.given = Declarations(
            **{
                kind: [name for name in names if all(other.kinds.get(name) == kind for other in others)]
                for kind, names in first.to_mapping().items()
            }
        )

    @property
    def column_decisions(self) -> ColumnDecisions:
        """How the tables' columns are read. It is complete by the first decision."""
        return self._tally.column_decisions

    def close(self) -> None:
        """Release the files early. Reading to the end releases them too."""
        self._rows.close()

    @property
    def skipped(self) -> Counter[str]:
        """How many rows gave no decision so far, by reason."""
        return +self._tally.skipped

    @property
    def notes(self) -> list[str]:
        """What was assumed, in sentences for the user."""
        rows = counted(self._merged, "row")
        merged = f"Merged {rows} into earlier ones with the same event id: one impression, at most one click."
        return self._tally.notes + [merged] * bool(self._merged)

    @property
    def merged(self) -> int:
        """How many rows so far repeated an event id, and were merged into its first row."""
        return self._merged

    @property
    def path(self) -> str:
        """The file of the latest decision."""
        return self._tally.path

    @property
    def line(self) -> int:
        """The line of the latest decision, or its row in a Parquet file."""
        return self._tally.line

    @property
    def where(self) -> str:
        """The file and line of the latest decision, for a message."""
        return self._tally.where

    @property
    def decision_id(self) -> str | None:
        """The id that the file gives the latest decision, if any."""
        return self._tally.decision_id

    def reject(self, reason: str, detail: str) -> None:
        """Treat the latest decision as a bad row: raise `LogError`, or count it if such rows are skipped."""
        self._tally.reject(BadRow(reason, detail))

    def _read(self) -> Generator[tuple[LoggedDecision, LoggedDecision | None], None, None]:
        """Each row's decision as it is written and, unless it is a repeat, as it is merged."""
        tally, empty, repeats = self._tally, True, None
        try:
            with tally.side_pass(strict=False):
                streams, outcomes = self._prepare()
                repeats = None if self._options.keep_repeats else Repeats(outcomes)
            self._track("reading")
            for source, stream in zip(self._sources, streams, strict=True):
                tally.enter(source.name)
                source.last_pass = True
                for decision in stream():
                    empty = False
                    try:
                        merged = (
                            repeats.merge(self._merge_id(decision), decision, tally.where)
                            if repeats
                            else decision
                        )
                    except BadRow as fault:
                        tally.reject(fault)
                        continue
                    self._merged += merged is None
                    yield decision, merged
        except (BadFile, BadRow) as fault:
            raise tally.error(str(fault)) from None
        except sqlite3.Error as error:
            raise LogError(f"the event ids cannot be indexed in a file under TMPDIR: {error}") from None
        finally:
            if repeats is not None:
                repeats.close()
            for source in self._sources:
                source.close()
        if empty:
            names = ", ".join(source.name for source in self._sources[:5]) or "no file was named"
            skipped = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
            raise LogError(
                f"{names}: the log holds no decision" + (f" (skipped: {skipped})" if skipped else "")
            )

    def _merge_id(self, decision: LoggedDecision) -> str | None:
        return placement_id(self._tally.decision_id or self._tally.list_name, decision.position)

    def _prepare(self) -> tuple[list[Stream], Iterable[Outcome]]:
        """Recognise every file and survey the tables. Return each one's decisions, and a pass for the ids."""
        found = [recognise(source, self._options, self._tally) for source in self._sources]
        groups: dict[object, list[Table]] = {}
        for table in found:
            if isinstance(table, Table):
                alike = (table.kind, tuple(table.columns), open_bandit.item_file(table))
                group = groups.setdefault(alike, [])
                group.append(table)
                if isinstance(table, JsonTable) and isinstance(group[0], JsonTable):
                    table.share_columns(group[0])
        self._track("scanning")
        logs = [(tables, TableLog(tables, self._options)) for tables in groups.values()]
        shown = {arm_id for _, log in logs for arm_id in log.shown}
        streams: dict[Table, Stream] = {}
        outcomes = [
            self._outcomes(source, item)
            for source, item in zip(self._sources, found, strict=True)
            if not isinstance(item, Table)
        ]
        for tables, log in logs:
            self._columns += tables[0].columns
            path = self._options.arm_features or open_bandit.item_file(tables[0])
            described, values = self._arm_table(path, log.arm_column) if path else ({}, {})
            log.set_arms(shown, described, values, complete=self._options.arm_features is None)
            streams.update({table: partial(log.decisions, table) for table in tables})
            outcomes += map(log.outcomes, tables)
        self._check_options_apply(any(log.lists_candidates for _, log in logs))
        return [streams[item] if isinstance(item, Table) else item for item in found], chain(*outcomes)

    def _outcomes(self, source: Source, stream: Stream) -> Iterator[Outcome]:
        tally, without_id = self._tally, 0
        tally.enter(source.name)
        if (
            isinstance(stream, IdentifiedStream)
            and next(filter(None, islice(stream.event_ids(), _ROWS_WITHOUT_IDS)), None) is None
        ):
            return
        if isinstance(stream, IdentifiedStream) and len(self._sources) == 1:
            with closing(Repeats(Outcome(event_id, "", False) for event_id in stream.event_ids())) as ids:
                if not ids:
                    return
        for count, decision in enumerate(stream(), 1):
            without_id += not tally.decision_id
            if count == without_id == _ROWS_WITHOUT_IDS:
                return
            yield Outcome(self._merge_id(decision), decision.arms.ids[decision.shown], decision.click)

    def _arm_table(
        self, path: str | os.PathLike[str], arm_column: str
    ) -> tuple[dict[str, Features], dict[str, float]]:
        tally, given = self._tally, self._options
        options = LogOptions(encoding=given.encoding, arm_column=arm_column)
        with closing(Source(path)) as source, tally.side_pass(strict=True):
            table = recognise(source, options, tally)
            if not isinstance(table, Table):
                raise BadFile("arm features must be in a table, with a header and a row for each arm")
            described = read_arm_table(table, arm_column, given)
        self._columns += table.columns
        return described

    def _check_options_apply(self, with_candidates: bool) -> None:
        """A misspelt column must not pass in silence, as the one that was meant would stay a feature."""
        if self._options.arm_features and not self._columns:
            raise LogError("--arm-features applies to tables, and none of these files is one")
        for option in ("position_column", "first_position", "list_column", "value_column"):
            if getattr(self._options, option) is not None and not self._columns:
                raise LogError(
                    f"--{option.replace('_', '-')} applies to tables, and none of these files is one"
                )
        for flag in ("categorical", "numeric", "ignore", "tags"):
            for name in getattr(self._options, flag):
                of_candidates = with_candidates and optional_roles.is_value_name(name)
                if roles.find(self._columns, name) is None and not of_candidates:
                    raise LogError(f"--{flag} names {quote(name)}, and no table here has such a column")

    def _track(self, stage: str) -> None:
        if (progress := self._progress) is None:
            return
        sizes = [source.size for source in self._sources]
        total = None if None in sizes else sum(filter(None, sizes))
        positions, done = [0] * len(sizes), 0

        def advance(place: int, position: int) -> None:
            nonlocal done
            done += position - positions[place]
            positions[place] = position
            progress(stage, done, total)

        for place, source in enumerate(self._sources):
            source.on_progress = partial(advance, place)
