"""The snapshot file: a JSON table of contents and the bytes that it lists, under one checksum."""

from __future__ import annotations

import hashlib
import io
import os
import struct
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
from msgspec import field

from logucb.admin.model_snapshot import ModelSnapshot
from logucb.config.models import MODEL_NAME
from logucb.errors import UserError
from logucb.files import durable_rename
from logucb.store.lineage import SigningPeriod
from logucb_core import StateError
from logucb_core.errors import check_format_version
from logucb_core.vector_lengths import VectorLengths

FORMAT_VERSION = 2
"""For a snapshot in which a model has stored settings or is deleted. Others are written as version 1."""

_MAGIC = b"LOGUCBSN"
_PREFIX = struct.Struct("<8sI32s")  # magic, version, SHA-256 of the rest
_SIZE = struct.Struct("<Q")

_Size = Annotated[int, msgspec.Meta(ge=0, lt=2**32)]


class _ListedModel(msgspec.Struct, omit_defaults=True):
    """A model in the table of contents. Its checkpoint, entries and strings follow the table, in order."""

    name: Annotated[str, msgspec.Meta(pattern=rf"\A{MODEL_NAME.pattern}\Z")] = field(name="name")
    lengths: tuple[_Size, _Size] = field(name="lengths")
    periods: list[SigningPeriod] = field(name="eras")
    hashes: dict[str, dict[bytes, bytes]] = field(name="hashes")
    checkpoint_size: _Size | None = field(name="checkpoint")
    entry_sizes: list[_Size] = field(name="entries")
    string_sizes: dict[str, _Size] = field(name="strings")
    settings: bytes = field(name="settings", default=b"")
    deleted: bool = field(name="deleted", default=False)


class _Contents(msgspec.Struct):
    time: Annotated[float, msgspec.Meta(ge=0, le=1e11)] = field(name="time")
    models: list[_ListedModel] = field(name="models")


class Snapshot(NamedTuple):
    time: float
    """When it was saved, in seconds since 1970."""
    models: Sequence[ModelSnapshot]

    def to_bytes(self) -> bytes:
        listed, blobs = [], []
        for model in self.models:
            checkpoint = None if model.checkpoint is None else len(model.checkpoint)
            sizes = list(map(len, model.payloads)), {name: len(v) for name, v in model.strings.items()}
            lengths = model.lengths.context, model.lengths.arm
            parts = model.periods, model.hashes, checkpoint, *sizes, model.settings, model.deleted
            listed.append(_ListedModel(model.name, lengths, *parts))
            blobs += [model.checkpoint or b"", *model.payloads, *model.strings.values()]
        contents = msgspec.json.encode(_Contents(self.time, listed))
        body = b"".join([_SIZE.pack(len(contents)), contents, *blobs])
        version = FORMAT_VERSION if any(model.settings or model.deleted for model in self.models) else 1
        return _PREFIX.pack(_MAGIC, version, hashlib.sha256(body).digest()) + body

    @staticmethod
    def from_bytes(data: bytes) -> Snapshot:
        """Parse, or raise `StateError`. `ModelSnapshot.open` checks what is inside each model."""
        _check_start(data)
        if hashlib.sha256(memoryview(data)[_PREFIX.size :]).digest() != _PREFIX.unpack_from(data)[2]:
            raise StateError("the snapshot is corrupt or cut short: its checksum does not match")
        stream = io.BytesIO(data)
        stream.seek(_PREFIX.size)

        def take(size: int) -> bytes:
            if size > len(data) - stream.tell():
                raise StateError("the snapshot is corrupt: it lists more than it holds")
            return stream.read(size)

        table = take(*_SIZE.unpack(take(_SIZE.size)))
        try:
            contents = msgspec.json.decode(table, type=_Contents)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise StateError(f"the snapshot is corrupt: {error}") from None
        models = [
            ModelSnapshot(
                name=model.name,
                checkpoint=None if model.checkpoint_size is None else take(model.checkpoint_size),
                payloads=list(map(take, model.entry_sizes)),
                strings={name: take(size) for name, size in model.string_sizes.items()},
                lengths=VectorLengths(*model.lengths),
                periods=model.periods,
                hashes=model.hashes,
                settings=model.settings,
                deleted=model.deleted,
            )
            for model in contents.models
        ]
        if stream.read(1) or len({model.name for model in models}) < len(models):
            raise StateError("the snapshot is corrupt: it does not match its table of contents")
        return Snapshot(contents.time, models)


def read(path: Path) -> Snapshot:
    try:
        with path.open("rb") as file:
            start = file.read(_PREFIX.size)
            _check_start(start)
            return Snapshot.from_bytes(start + file.read())
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    except StateError as error:
        raise StateError(f"{path}: {error}") from None


def check_target(path: Path) -> None:
    """A snapshot may replace an earlier one or an empty file, and nothing else."""
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise UserError(f"{path} must name a file in a folder that exists")
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(_MAGIC)) not in (b"", _MAGIC):
                raise UserError(f"{path} exists and is not a snapshot; choose another name")


def write(path: Path, data: bytes) -> None:
    """Replace the file atomically, with one that only its owner can read."""
    target = path.resolve()
    try:
        descriptor, temporary = tempfile.mkstemp(".partial", ".logucb-snapshot-", target.parent)
        try:
            with open(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(descriptor)
            durable_rename(temporary, target)
        except BaseException:
            Path(temporary).unlink(missing_ok=True)
            raise
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None


def _check_start(data: bytes) -> None:
    if data.startswith(b"\x1f\x8b"):
        raise StateError("it is compressed; run gunzip on it first")
    if len(data) < _PREFIX.size or not data.startswith(_MAGIC):
        raise StateError("it is not a logucb snapshot")
    check_format_version("the snapshot", _PREFIX.unpack_from(data)[1], FORMAT_VERSION)
