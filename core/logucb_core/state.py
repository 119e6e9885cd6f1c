"""The stored form of a model: a JSON header and raw arrays under a checksum.

See docs/reference/storage.md.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from logucb_core.errors import StateError, check_format_version

FORMAT_VERSION = 3

_MAGIC = b"LOGUCBST"
_PREFIX = struct.Struct("<8sIII")  # magic, version, CRC-32 of the rest, header length
_DTYPES = ("<f8", "<f4", "<i8", "<i2", "|b1")


@dataclass(frozen=True)
class State:
    """A learner's state as plain data. `kind` names the learner that can read it."""

    kind: str
    values: dict[str, Any]
    arrays: dict[str, NDArray[Any]]
    version: int = 1
    """The oldest format version that holds it, so that older releases open all that they can."""

    def to_bytes(self) -> bytes:
        """Serialise. This touches nothing shared, so any thread may call it."""
        arrays = {name: np.ascontiguousarray(a, a.dtype.newbyteorder("<")) for name, a in self.arrays.items()}
        shapes = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
        header = json.dumps({"kind": self.kind, "values": self.values, "arrays": shapes}).encode()
        # A state can be tens of megabytes, so it is copied only once.
        parts, checksum = [array.reshape(-1).data for array in arrays.values()], zlib.crc32(header)
        for part in parts:
            checksum = zlib.crc32(part, checksum)
        return b"".join([_PREFIX.pack(_MAGIC, self.version, checksum, len(header)), header, *parts])

    @staticmethod
    def from_bytes(data: bytes) -> State:
        """Parse, or raise `StateError`."""
        if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
            raise StateError("the data is not a logucb model state")
        _, version, checksum, header_size = _PREFIX.unpack_from(data)
        check_format_version("the state", version, FORMAT_VERSION)
        body = memoryview(data)[_PREFIX.size :]
        if zlib.crc32(body) != checksum:
            raise StateError("the state is corrupt: its checksum does not match")
        try:
            header = json.loads(bytes(body[:header_size]))
            arrays = _read_arrays(header["arrays"], body[header_size:])
            return State(str(header["kind"]), dict(header["values"]), arrays, version)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise StateError(f"the state is corrupt: {error}") from error


def _read_arrays(shapes: Any, data: memoryview) -> dict[str, NDArray[Any]]:
    arrays = {}
    offset = 0
    for name, dtype, shape in shapes:
        if dtype not in _DTYPES or not all(isinstance(size, int) and size >= 0 for size in shape):
            raise ValueError(f"array {name!r} has an invalid type or shape")
        array = np.frombuffer(data, dtype, math.prod(shape), offset)
        arrays[name] = array.reshape(shape).copy()
        offset += array.nbytes
    if offset != len(data):
        raise ValueError("bytes follow the last array")
    return arrays
