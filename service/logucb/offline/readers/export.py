"""Reads the service's own export, from JSON Lines or Parquet."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
from msgspec import Raw

from logucb.cache import Memo
from logucb.offline.export_format import (
    FORMAT_VERSION,
    PARQUET_TYPES,
    VERSION_FIELD,
    StoredFeatures,
    StoredRecord,
    list_types,
)
from logucb.offline.readers import cells
from logucb.offline.readers.errors import BadFile, BadRow, LogError, quote
from logucb.offline.readers.json_values import decode, records
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.parquet import arrow, batches, opened
from logucb.offline.readers.source import Source
from logucb.offline.readers.tally import RowTally
from logucb_core import MAX_POSITIONS, Arms, Features, InputError, LoggedDecision
from logucb_core.evaluation.placements import LARGEST_VALUE

_VERSION = msgspec.json.Decoder(dict[str, Raw])
_ROW = msgspec.json.Decoder(StoredRecord, strict=False)
_CONTEXT = msgspec.json.Decoder(StoredFeatures, strict=False)
_ARMS = msgspec.json.Decoder(list[StoredFeatures], strict=False)
_RAW = msgspec.json.Decoder(Raw)
_BATCH_ROWS = 512
_VERSIONS = range(1, FORMAT_VERSION + 1)
_NULLABLE = ("probability", "choice", "choice_probability")


def _check_version(version: Any) -> None:
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise BadFile(
            f"the export has format version {version}, and this logucb reads up to version {FORMAT_VERSION}; "
            "upgrade logucb"
        )
    if version not in _VERSIONS:
        raise BadRow("invalid field", f"{VERSION_FIELD} is {quote(version)}, which is no format version")


def json_rows(lines: Iterable[str], tally: RowTally) -> Iterator[StoredRecord]:
    for text in records(lines, _RAW, tally):
        try:
            try:
                yield decode(text, _ROW)
            except BadRow:
                # A newer format may have any shape, and must not pass for a bad row.
                if (version := bytes(decode(text, _VERSION).get(VERSION_FIELD, b""))[:18]).isdigit():
                    _check_version(int(version))
                raise
        except BadRow as fault:
            tally.reject(fault)


def parquet_rows(source: Source, tally: RowTally) -> Iterator[StoredRecord]:
    tally.enter(source.name, "row")
    with opened(source) as file:
        for batch in batches(source, file, _BATCH_ROWS):
            done = tally.line
            for version in batch[VERSION_FIELD].unique().to_pylist():
                if isinstance(version, int) and version > 0:
                    _check_version(version)
            if absent := [name for name in PARQUET_TYPES if name not in batch.schema.names]:
                raise LogError(f"{source.name}: the export has no column {absent[0]!r}")
            columns = {name: batch[name].cast(kind) for name, kind in PARQUET_TYPES.items()}
            required = [(i, name) for i, name in enumerate(columns) if name not in _NULLABLE]
            if set(list_types(arrow())) <= set(batch.schema.names):
                columns |= {name: batch[name].cast(kind) for name, kind in list_types(arrow()).items()}
            gaps = [(i, name) for i, name in required if columns[name].null_count]
            lists = [values.to_pylist() for values in columns.values()]
            for tally.line, values in enumerate(zip(*lists, strict=True), done + 1):
                if gaps and (empty := [name for i, name in gaps if values[i] is None]):
                    tally.reject(BadRow("invalid field", f"{empty[0]!r} is null"))
                    continue
                row = StoredRecord(*values)
                row.context, row.arms = Raw(values[4]), Raw(values[5])
                yield row


def read_export(
    rows: Iterable[StoredRecord], options: LogOptions, tally: RowTally
) -> Iterator[LoggedDecision]:
    """Yield the decisions of one model."""
    tally.note("read as a logucb export")
    if options.click_cost is not None:
        tally.note("an export holds clicks and no costs, so --click-cost does not apply to it")
    contexts: Memo[bytes, Features] = Memo(_context)
    candidates: Memo[bytes, Arms] = Memo(_arms)
    model = options.log_model
    for row in rows:
        try:
            if row.version not in _VERSIONS:
                _check_version(row.version)
            if model is None:
                model = row.model
            if row.model != model:
                if options.log_model is None:
                    raise BadFile(
                        f"the export mixes the models {quote(model)} and {quote(row.model)}; "
                        "choose one with --log-model"
                    )
                tally.skip("another model")
                continue
            arms = candidates[bytes(row.arms)]
            if row.shown not in arms.ids:
                raise BadRow("arm is no candidate", f"the shown arm {quote(row.shown)} is not among the arms")
            if not abs(row.time) < 1e11:
                raise BadRow("invalid time", f"the time is {row.time:g}; it must be in seconds since 1970")
            tally.decision_id = row.id
            decision = LoggedDecision(
                contexts[bytes(row.context)],
                arms,
                arms.ids.index(row.shown),
                row.click,
                cells.propensity(row.probability),
                row.time,
                cells.weight(row.weight),
            )
            yield decision if row.version < 3 else _placed(decision, row)
        except BadRow as fault:
            tally.reject(fault)
        except InputError as error:
            tally.reject(BadRow("invalid features", str(error)[:300]))


def _placed(decision: LoggedDecision, row: StoredRecord) -> LoggedDecision:
    count, values = len(decision.arms), row.values or None
    if not isinstance(row.position, int) or not 0 <= row.position < min(count, MAX_POSITIONS):
        found = quote(row.position) if isinstance(row.position, int) else "missing"
        raise BadRow(
            "invalid position",
            f"the position is {found}; it must be from 0 to {min(count, MAX_POSITIONS) - 1}",
        )
    if values and (len(values) != count or None in values):
        raise BadRow("invalid value", f"'values' must have a number for each of the {count:,} arms")
    worth = [_value("values", value) for value in values] if values else None
    earned = _value("value", row.value) if isinstance(row.value, float) else None
    return decision.at(row.position, row.list_id or None, earned, worth)


def _value(name: str, value: float) -> float:
    """The service takes any finite value. One that is too large to square is capped, as it is in shadow."""
    return cells.click_value(name, LARGEST_VALUE if LARGEST_VALUE < value < math.inf else value)


def _loaded(stored: StoredFeatures) -> Features:
    vector: Any = stored.vector or None
    return Features(stored.numeric, {**stored.categorical, **stored.tags}, vector)


def _context(text: bytes) -> Features:
    return Features.of(_loaded(decode(text, _CONTEXT)), "context")


def _arms(text: bytes) -> Arms:
    stored = decode(text, _ARMS)
    ids = [arm.id or "" for arm in stored]
    if all(arm.vector and not (arm.numeric or arm.categorical or arm.tags) for arm in stored):
        return Arms(ids, vectors=[arm.vector for arm in stored])
    return Arms(ids, [_loaded(arm) for arm in stored])
