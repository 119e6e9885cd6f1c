"""Checks all rows and buffers them in temporary files, so that a bad row stops a run before it writes."""

import math
import os
import struct
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from logucb.cache import Cache
from logucb.offline.readers import Log
from logucb.offline.readers.log import LogRow
from logucb.store.fingerprints import FINGERPRINT, canonical_bytes, fingerprint
from logucb.wire import limits
from logucb.wire.features import encode_features
from logucb_core import Bandit, Declarations, Features, InputError, Settings
from logucb_core.vector_lengths import VectorLengths

_INDEX = struct.Struct("<Qdd?")
_INDEX_TYPE = np.dtype(
    [("fingerprint", FINGERPRINT), ("time", "<f8"), ("learned_time", "<f8"), ("repeat", "?")]
)
# Click, weight, position, and the sizes of the arm's id, the context and the arm.
_ROW = struct.Struct("<?dBIII")
_LIGHTEST, _HEAVIEST = 1e-30, 1e9
_CACHED_FEATURES = 1024


class Row(NamedTuple):
    arm_id: str
    context: bytes
    arm: bytes
    click: bool
    weight: float
    position: int


@dataclass
class SpooledFile:
    """One file's rows in the spool."""

    path: str
    start: int
    """How many rows of the spool come before it."""
    offset: int
    """How many bytes come before it."""
    rows: int = 0
    timed: int = 0
    with_id: int = 0
    earliest: float = math.inf
    latest: float = -math.inf
    """With `earliest`, the span of the times in its fingerprints."""


class Spool:
    """Fill it once, and then read its files in any order."""

    def __init__(self, settings: Settings, lengths: VectorLengths) -> None:
        self.files: list[SpooledFile] = []
        self.lengths = lengths
        """The model's vector lengths once it has these rows."""
        self.own = 0
        """Rows left out because the model served them itself."""
        self.impressions = 0
        """The rows that it holds, less those that repeat an event id."""
        self.latest = -math.inf
        """The time of the latest impression."""
        self._validator = Bandit(settings)
        self._index, self._rows = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        self._encoded: Cache[int, tuple[Features, bytes, bytes]] = Cache(_CACHED_FEATURES)

    def close(self) -> None:
        self._index.close()
        self._rows.close()

    def fill(
        self, log: Log, is_own: Callable[[str, float], bool], declared: Callable[[], Declarations]
    ) -> None:
        """Read all of the log. A row that the model cannot take is a bad row.

        `declared` gives the model's declarations, once the log has decided how it reads its columns.
        """
        path, place = "", (0, 0)
        for row in log.rows():
            if not self.files:
                self._validator.declare(declared())
            # The same file may be named twice. One line may hold all placements of a list.
            if log.path != path or (log.line, row.decision.position) <= place:
                self.files.append(SpooledFile(log.path, self._index.tell() // _INDEX.size, self._rows.tell()))
            path, place, row_id = log.path, (log.line, row.decision.position), log.decision_id
            if row_id and is_own(row_id, row.decision.time or 0.0):
                self.own += not row.is_repeat
                continue
            try:
                self._add(row, row_id, self.files[-1])
            except InputError as error:
                log.reject("does not fit the model", str(error))
        self._index.flush()

    def index(self, file: SpooledFile, start: int, stop: int) -> NDArray[Any]:
        """Some rows' `fingerprint`, the `time` in it, `learned_time` and `repeat`. No time is NaN."""
        size = _INDEX.size * (min(stop, file.rows) - start)
        data = os.pread(self._index.fileno(), size, _INDEX.size * (file.start + start))
        return np.frombuffer(data, _INDEX_TYPE)

    def rows(self, file: SpooledFile) -> Iterator[Row]:
        read = self._rows.read
        self._rows.seek(file.offset)
        for _ in range(file.rows):
            click, weight, position, id_size, context_size, arm_size = _ROW.unpack(read(_ROW.size))
            yield Row(read(id_size).decode(), read(context_size), read(arm_size), click, weight, position)

    def _add(self, row: LogRow, row_id: str | None, file: SpooledFile) -> None:
        context, arms, shown, click, _, time, weight = row.decision
        position = row.decision.position
        context, arms = self._validator.read((context, arms))
        arm_id = arms.ids[shown]
        lengths = self.lengths.fit((context, arms))
        self._validator.check((context, arms))
        if position and self._validator.settings.theory:
            raise InputError("theory mode cannot learn from a list, as its proof covers one arm at a time")
        limits.check(len(arm_id), limits.ID_LENGTH, "the arm's id", "characters")
        if not _LIGHTEST <= weight <= _HEAVIEST:
            raise InputError(f"the weight is {weight:g}; it must be from {_LIGHTEST:g} to {_HEAVIEST:g}")
        context_blob, context_canonical = self._encode(context, "the context")
        bare = arms.features(shown) if arms.named is None or arms.vectors is not None else arms.named[shown]
        arm_blob, arm_canonical = self._encode(bare, "the arm")
        name = arm_id.encode()
        header = _ROW.pack(click, weight, position, len(name), len(context_blob), len(arm_blob))
        self._rows.write(b"".join((header, name, context_blob, arm_blob)))
        features = context_canonical + b"\3" + arm_canonical + (b"\4%d" % position if position else b"")
        row_fingerprint = fingerprint(row.time, row.arm_id, row.click, row_id, features)
        times = (math.nan if value is None else value for value in (row.time, time))
        self._index.write(_INDEX.pack(row_fingerprint, *times, row.is_repeat))
        self.lengths = lengths
        file.rows += 1
        file.with_id += row_id is not None
        if row.time is not None:
            file.timed += 1
            file.earliest, file.latest = min(file.earliest, row.time), max(file.latest, row.time)
        if not row.is_repeat:
            self.impressions += 1
            self.latest = self.latest if time is None else max(self.latest, time)

    def _encode(self, features: Features, field: str) -> tuple[bytes, bytes]:
        """Readers reuse one object for repeated features. The cache holds it, so its `id` is not reused."""
        if known := self._encoded.get(id(features)):
            return known[1:]
        blob = encode_features(features)
        numeric, categorical, vector = features
        limits.check(len(blob), limits.FEATURES_BYTES, field, "bytes")
        limits.check(len(numeric) + len(categorical), limits.FEATURES, field, "named features")
        limits.check(0 if vector is None else len(vector), limits.FEATURES, f"{field}'s vector", "values")
        return self._encoded.put(id(features), (features, blob, canonical_bytes(features)), 1)[1:]
