"""What the store says of a model that was created, changed, reset or deleted while it was served.

That is kept in the model's own `meta`, so one script changes it together with the model's state. The set
`INDEX` may be in another slot of a cluster, and only tells replicas which names to look at.
"""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from logucb.config import ConfigError, ModelConfig
from logucb.config.models import MODEL_NAME
from logucb.config.tables import Table
from logucb.store.connection import RedisClient
from logucb.store.model_store import Stamp, key_prefix
from logucb.store.scripts import translating
from logucb_core import StateError
from logucb_core.errors import check_format_version

INDEX = b"logucb:v1:models"
_VERSION = 1
_FIELDS = (b"epoch", b"revision", b"settings", b"deleted", b"request", b"edits")


@dataclass(frozen=True)
class Definition:
    """The default is that of a model which only a configuration file has ever defined."""

    name: str
    stamp: Stamp = Stamp()  # noqa: RUF009
    settings: bytes = b""
    """As `encode_settings` gives them, or nothing where the file's apply."""
    deleted: bool = False
    request: bytes = b""
    """The digest of the request that made the latest change."""
    edits: bytes = b""
    """Changes whenever the registered arms do."""

    @staticmethod
    def of(name: str, meta: Mapping[bytes, bytes | None]) -> Definition:
        epoch, revision, settings, deleted, request, edits = (meta.get(field) or b"" for field in _FIELDS)
        return Definition(name, Stamp(epoch, revision), settings, bool(deleted), request, edits)

    def exists(self, declared: Mapping[str, ModelConfig]) -> bool:
        """Whether a replica whose file declares those models serves this one."""
        return not self.deleted and (bool(self.settings) or self.name in declared)

    def table(self) -> Table:
        """The stored settings, or `StateError`."""
        try:
            stored = msgspec.json.decode(self.settings, type=dict[str, Any])
            check_format_version("the record of its settings", stored.get("version"), _VERSION)
            return msgspec.convert(stored.get("table"), dict[str, Any])
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise StateError(f"model {self.name!r}: its stored settings are damaged: {error}") from None
        except StateError as error:
            raise StateError(f"model {self.name!r}: {error}") from None

    def config(self, declared: Mapping[str, ModelConfig]) -> ModelConfig:
        """How a model that exists is served, or `StateError`. Stored settings win over the file's."""
        if not self.settings:
            return declared[self.name]
        try:
            return ModelConfig.from_table(self.name, self.table())
        except ConfigError as error:
            raise StateError(f"the stored settings are damaged, or from a newer logucb: {error}") from None


def encode_settings(table: Table) -> bytes:
    return msgspec.json.encode({"version": _VERSION, "table": table})


async def read_definition(client: RedisClient, name: str) -> Definition:
    """This and the functions below may raise `StoreError`."""
    values = await _command(client, "HMGET", key_prefix(name) + b"meta", *_FIELDS)
    return Definition.of(name, dict(zip(_FIELDS, values, strict=True)))


async def read_definitions(client: RedisClient, names: Iterable[str]) -> list[Definition]:
    """Of those names, in their order, and then of the others in the index."""
    wanted = dict.fromkeys([*names, *sorted(await indexed_names(client))])
    return list(await asyncio.gather(*(read_definition(client, name) for name in wanted)))


async def indexed_names(client: RedisClient) -> set[str]:
    names = (name.decode(errors="replace") for name in await _command(client, "SMEMBERS", INDEX))
    return set(filter(MODEL_NAME.fullmatch, names))


async def add_to_index(client: RedisClient, name: str) -> None:
    await _command(client, "SADD", INDEX, name)


async def remove_from_index(client: RedisClient, name: str) -> None:
    await _command(client, "SREM", INDEX, name)


async def _command(client: Any, *words: bytes | str) -> Any:
    with translating():
        return await client.execute_command(*words)
