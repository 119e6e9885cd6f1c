"""Writes export records as JSON Lines or as Parquet."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain, islice
from typing import IO, Any

import msgspec
from msgspec import UNSET, Raw

from logucb.batches import batches_by_size
from logucb.offline.export_format import (
    PARQUET_TYPES,
    ExportRecord,
    StoredFeatures,
    StoredRecord,
    list_types,
)
from logucb.offline.readers.parquet import arrow
from logucb_core import Arms, Features
from logucb_core.features.events import UNPLACED

_ROW_GROUP_BYTES = 16 << 20


def to_json_line(record: ExportRecord) -> bytes:
    """One line of UTF-8 JSON, with its line ending."""
    return msgspec.json.encode(_stored_record(record)) + b"\n"


def write_parquet(destination: str | os.PathLike[str] | IO[bytes], records: Iterable[ExportRecord]) -> int:
    """Write one whole Parquet file, a row group at a time, and return the number of records in it.

    It has the columns for lists and values only if a record needs them. The last record may be the first that
    does, so until then the rows go to a temporary file.
    """
    pa = arrow()
    narrow = pa.schema(list(PARQUET_TYPES.items()))
    wide = pa.schema(list((PARQUET_TYPES | list_types(pa)).items()))
    groups = iter(batches_by_size(map(_stored_record, records), _bytes_held, max_size=_ROW_GROUP_BYTES))
    count, first_wide = 0, None
    with tempfile.TemporaryFile() as draft:
        with pa.parquet.ParquetWriter(draft, narrow, compression="zstd") as writer:
            for group in groups:
                if any(record.position is not UNSET for record in group):
                    first_wide = group
                    break
                writer.write_table(_table(group, narrow))
                count += len(group)
        draft.seek(0)
        if first_wide is None:
            if isinstance(destination, str | os.PathLike):
                with open(destination, "wb") as file:
                    shutil.copyfileobj(draft, file)
            else:
                shutil.copyfileobj(draft, destination)
            return count
        written = pa.parquet.ParquetFile(draft)
        with pa.parquet.ParquetWriter(destination, wide, compression="zstd") as writer:
            for table in map(written.read_row_group, range(written.num_row_groups)):
                nulls = [pa.nulls(len(table), kind) for kind in list_types(pa).values()]
                writer.write_table(pa.table([*table.columns, *nulls], schema=wide))
            for group in chain([first_wide], groups):
                writer.write_table(_table(group, wide))
                count += len(group)
    return count


def _table(group: Sequence[StoredRecord], schema: Any) -> Any:
    columns = islice(zip(*map(msgspec.structs.astuple, group), strict=True), len(schema))
    cells = [
        [bytes(v).decode() if isinstance(v, Raw) else None if v is UNSET else v for v in column]
        for column in columns
    ]
    return arrow().table(cells, schema=schema)


def _bytes_held(record: StoredRecord) -> int:
    return len(record.context) + len(record.arms) + 32 * len(record.values or ()) + 500


def _stored_record(record: ExportRecord) -> StoredRecord:
    ids, context = record.arms.ids, _stored_features(record.context)
    arms, arms_have_tags = _stored_arms(record.arms)
    stored = StoredRecord(
        2 if context.tags or arms_have_tags else 1,
        record.model,
        record.id,
        float(record.time),
        Raw(msgspec.json.encode(context)),
        arms,
        ids[record.shown],
        None if record.probability is None else float(record.probability),
        bool(record.click),
        float(record.weight),
        None if record.choice is None else ids[record.choice],
        None if record.choice_probability is None else float(record.choice_probability),
    )
    if record.placing is not UNPLACED:
        position, list_id, stored.value, stored.values, _ = record.placing
        stored.version, stored.position = 3, int(position)
        stored.list_id = None if list_id is None else str(list_id)
    return stored


def _stored_features(features: Features, arm_id: str | None = None) -> StoredFeatures:
    numeric = {name: float(value) for name, value in sorted(features.numeric.items())}
    vector = [] if features.vector is None else features.vector.tolist()
    single = {name: value for name, value in sorted(features.categorical.items()) if isinstance(value, str)}
    return StoredFeatures(arm_id, numeric, single, vector, dict(sorted(features.tags.items())))


@lru_cache(maxsize=32)
def _stored_arms(arms: Arms) -> tuple[Raw, bool]:
    """The arms as JSON, and whether any has tags."""
    stored = [_stored_features(arms.features(i), arm_id) for i, arm_id in enumerate(arms.ids)]
    return Raw(msgspec.json.encode(stored)), any(arm.tags for arm in stored)
