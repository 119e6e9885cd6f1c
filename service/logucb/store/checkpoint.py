"""The stored form of a whole model at one position of its stream."""

from __future__ import annotations

import base64
import json
import re
import struct
import zlib
from dataclasses import dataclass, field
from typing import Any

from logucb.store import entries
from logucb.store.chain import Position
from logucb_core import Declarations, InputError, State, StateError
from logucb_core.errors import FormatVersionError, check_format_version
from logucb_core.vector_lengths import VectorLengths

FORMAT_VERSION = 3

# The version of a state that the present calibrated learner saves.
_LEARNER_VERSION = 3
_MAGIC = b"LOGUCBCP"
_PREFIX = struct.Struct("<8sII")  # magic, version, CRC-32 of the rest
_SIZES = struct.Struct("<II")  # of the header and of the registered arms
FINGERPRINT_SIZE = 256
"""A checkpoint's first bytes hold its checksum and position, and so tell it from any other."""


@dataclass(frozen=True)
class Checkpoint:
    """It is immutable, so any thread may serialise it."""

    position: Position
    lengths: VectorLengths
    arms: dict[str, bytes]
    """The registered arms' features."""
    served: bool
    state: State
    settings: dict[str, Any] = field(default_factory=dict)
    """The fields of the `Settings` that it was saved under."""
    version: int = 1
    """The newest format version of the entries that it covers. Its state may need a later one."""
    declarations: Declarations = field(default_factory=Declarations)
    """Those of the stream. The state has them too, but a challenger may start with another state."""
    values: dict[str, float] = field(default_factory=dict)
    """The values of the registered arms that have one."""
    history: bytes = b""
    """How the model has done over time. It needs no later version, as the model is whole without it."""

    @property
    def has_older_learner(self) -> bool:
        """Whether an earlier release saved its state, which is converted when it is opened."""
        return self.state.kind == "calibrated" and self.state.version < _LEARNER_VERSION

    def to_bytes(self) -> bytes:
        entry_id, token = self.position
        fields = {
            "entry_id": entry_id.decode(),
            "token": token.hex(),
            "lengths": [self.lengths.context, self.lengths.arm],
            "served": self.served,
            "settings": self.settings,
        }
        if self.declarations:
            fields["declarations"] = self.declarations.to_mapping()
        if self.history:
            fields["history"] = base64.b64encode(self.history).decode()
        version = max(self.version, self.state.version, entries.VERSION_3[0] if self.values else 1)
        header = json.dumps(fields).encode()
        arms = bytes([version]) + entries.arm_items(self.arms.items(), self.values)
        # The state can be tens of megabytes, so it is copied only once.
        first, state = _SIZES.pack(len(header), len(arms)) + header + arms, self.state.to_bytes()
        checksum = zlib.crc32(state, zlib.crc32(first))
        return b"".join([_PREFIX.pack(_MAGIC, version, checksum), first, state])

    @staticmethod
    def from_bytes(data: bytes) -> Checkpoint:
        """Parse, or raise `StateError`."""
        start = _PREFIX.size + _SIZES.size
        if len(data) < start or not data.startswith(_MAGIC):
            raise StateError("the checkpoint is corrupt: it does not start as a checkpoint does")
        _, version, checksum = _PREFIX.unpack_from(data)
        check_format_version("the checkpoint", version, FORMAT_VERSION)
        if zlib.crc32(memoryview(data)[_PREFIX.size :]) != checksum:
            raise StateError("the checkpoint is corrupt: its checksum does not match")
        header_size, arms_size = _SIZES.unpack_from(data, _PREFIX.size)
        arms_start, state_start = start + header_size, start + header_size + arms_size
        try:
            header = json.loads(data[start:arms_start])
            if not re.fullmatch(r"[0-9]{1,19}-[0-9]{1,19}", header["entry_id"]):
                raise InputError("its position is no stream id")
            position = Position(header["entry_id"].encode(), bytes.fromhex(header["token"]))
            lengths, served = VectorLengths(*map(int, header["lengths"])), bool(header["served"])
            settings = dict(header.get("settings", {}))
            declarations = Declarations.from_mapping(header.get("declarations", {}))
            history = base64.b64decode(header.get("history", ""), validate=True)
            registered = entries.decode(data[arms_start:state_start]).arms
        except StateError as error:  # The registered arms are a stream entry, with a version of its own.
            raise FormatVersionError(f"the checkpoint is corrupt: {error}") from None
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise StateError(f"the checkpoint is corrupt: {error}") from None
        state = State.from_bytes(data[state_start:])
        # The checksum does not cover the version.
        if version < max(state.version, data[arms_start]):
            raise StateError("the checkpoint is corrupt: its version is older than that of its parts")
        arms = {arm_id: blob or b"" for arm_id, blob, _ in registered}
        values = {arm_id: value for arm_id, _, value in registered if value is not None}
        return Checkpoint(
            position, lengths, arms, served, state, settings, version, declarations, values, history=history
        )
