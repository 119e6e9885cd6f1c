"""Telling a log's format from its content."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from logucb.offline.export_format import VERSION_FIELD
from logucb.offline.readers import roles, vw_layouts, yahoo_r6
from logucb.offline.readers.delimited import DelimitedTable
from logucb.offline.readers.dsjson import event_ids, read_dsjson
from logucb.offline.readers.errors import BadFile
from logucb.offline.readers.export import json_rows, parquet_rows, read_export
from logucb.offline.readers.foreign_files import refuse_foreign
from logucb.offline.readers.json_table import JsonTable
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.parquet import ParquetTable
from logucb.offline.readers.source import Source
from logucb.offline.readers.table import Table
from logucb.offline.readers.tally import RowTally
from logucb.offline.readers.text import damage, read_batches, read_lines
from logucb.offline.readers.vw_actions import numbers_name_arms
from logucb.offline.readers.vw_json import json_context, judge_lists, plain_json_events, read_vw_json
from logucb.offline.readers.vw_plain import read_plain
from logucb.offline.readers.vw_text import plain_text_events, read_vw_text, text_context
from logucb_core import LoggedDecision

Stream: TypeAlias = Callable[[], Iterator[LoggedDecision]]
"""A log whose rows each say all there is to know, so that it needs no survey of its columns."""


@dataclass(frozen=True)
class IdentifiedStream:
    """A `Stream` with a quick pass for its event ids alone."""

    decisions: Stream
    event_ids: Callable[[], Iterator[str | None]]

    def __call__(self) -> Iterator[LoggedDecision]:
        return self.decisions()


_HEAD_LINES = 50
_HEAD_CHARACTERS = 1 << 18


def recognise(source: Source, options: LogOptions, tally: RowTally) -> Table | Stream:
    """Look at the start of a file, and return the means to read it."""
    tally.enter(source.name)
    start = source.start()
    if start.startswith(b"PAR1") or options.format == "parquet":
        table = ParquetTable(source, tally)
        if VERSION_FIELD in table.columns:
            return lambda: read_export(parquet_rows(source, tally), options, tally)
        return table
    refuse_foreign(start, options.encoding)

    def lines() -> Iterator[str]:
        return read_lines(source, options.encoding, tally)

    head = _head(lines())
    filled = [line for line in head if line.strip()]
    if not filled and sum(len(line) + 1 for line in head) > _HEAD_CHARACTERS:
        raise BadFile(f"the file starts with more than {_HEAD_CHARACTERS:,} blank characters")
    if not filled:
        tally.note("the file is empty")
        return lambda: iter(())
    form = options.format or _text_format(filled, options)
    if form == "vw-cb" or (form == "vw" and vw_layouts.is_plain_text(head)):
        return read_plain(
            lambda: plain_text_events(lines(), tally),
            text_context,
            options,
            tally,
        )
    if form in ("vw-json", "dsjson"):
        judge_lists(lines(), tally, context_key="c" if form == "dsjson" else None)
    if form == "vw-json" and vw_layouts.is_plain_json(filled):
        return read_plain(
            lambda: plain_json_events(lines(), tally), lambda text: json_context(text, tally), options, tally
        )
    if form in ("vw", "vw-json", "dsjson"):

        def read(by_numbers: bool | None) -> Iterator[LoggedDecision]:
            if form == "vw":
                return read_vw_text(read_batches(source, options.encoding, tally), options, tally, by_numbers)
            return (read_dsjson if form == "dsjson" else read_vw_json)(lines(), options, tally, by_numbers)

        return IdentifiedStream(
            partial(read, numbers_name_arms(read(None))),
            lambda: event_ids(lines(), tally) if form == "dsjson" else iter(()),
        )
    if form == "r6":
        return lambda: yahoo_r6.read_r6(lines(), tally)
    if form == "csv":
        return DelimitedTable(source, head, options, tally)
    if any(f'"{VERSION_FIELD}"' in line for line in filled):
        return lambda: read_export(json_rows(lines(), tally), options, tally)
    return JsonTable(source, options, tally)


def _head(lines: Iterator[str]) -> list[str]:
    """The first lines. Blank ones do not count towards their number."""
    head: list[str] = []
    size = filled = 0
    for line in lines:
        head.append(line)
        size += len(line) + 1
        filled += bool(line.strip())
        # An export is known by its first line, so one that is still being written is not waited for.
        if filled == _HEAD_LINES or size > _HEAD_CHARACTERS or line.startswith(f'{{"{VERSION_FIELD}"'):
            break
    return head


def _text_format(lines: list[str], options: LogOptions) -> str:
    if (fault := damage(lines[0])) and all(map(damage, lines[1:3])):
        raise fault
    content = [line.strip() for line in lines if not line.lstrip().startswith(("#", "//"))] or lines
    objects = [line for line in content if line.startswith("{")]
    if content[0].startswith(("[{", "[ {")) or "{" in content[:2]:
        raise BadFile("this is JSON, but not with one object on each line; convert it with jq -c '.[]'")
    if objects and (content[0].startswith(("{", "[")) or len(objects) >= len(content) / 2):
        return vw_layouts.json_format(objects) or "jsonl"
    if roles.count_known(content[0].split("|")[:100], options) > 1:
        return "csv"
    if sum(bool(yahoo_r6.VISIT.match(line)) for line in content) >= len(content) / 2:
        return "r6"
    vw_layouts.refuse_other_text(content)
    return "vw" if vw_layouts.is_text(content) else "csv"
