"""The writes that create, change, reset and delete a model. Each is one script."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from logucb.config import SCRATCH_SUFFIX, ModelConfig
from logucb.store import entries
from logucb.store.chain import FIRST_ID, TOKEN_SIZE, Position
from logucb.store.challenger_store import checkpoint_name
from logucb.store.checkpoint import FINGERPRINT_SIZE, Checkpoint
from logucb.store.connection import RedisClient
from logucb.store.definitions import Definition, add_to_index, remove_from_index
from logucb.store.ledger import INDEX_KEY, Ledger, parse_index
from logucb.store.model_store import key_prefix
from logucb.store.scripts import Script, StoreError
from logucb_core import Settings, StateError

# A reset or a delete frees memory, so it must work when there is none left.
_DEFINE = Script("shared", "define", flags="allow-oom")
_STATE_KEYS = ("meta", "events", "checkpoint")
_EVIDENCE_KEYS = ("shadow", "feed")
_LOG_KEYS = ("log", "log:totals", "log:outcomes")


def first_checkpoint(checkpoint: Checkpoint) -> Checkpoint:
    """The same, as the start of a new stream that no release without live changes can read."""
    position = Position(FIRST_ID, os.urandom(TOKEN_SIZE))
    return replace(checkpoint, position=position, version=max(checkpoint.version, entries.VERSION_3[0]))


class ModelChanges(Ledger):
    """Changes to the model that `read` describes. Each returns False, with nothing done, if that is outdated.

    Args:
        request: the digest of the request, which is stored with the change.
    """

    def __init__(self, client: RedisClient, read: Definition, request: bytes, wait_replicas: int) -> None:
        super().__init__(client, ModelConfig(name=read.name), wait_replicas)
        self.read_as = read
        self._request = request

    async def update(self, settings: bytes, checked: bytes, replacement: bytes) -> bool:
        """Store settings that fit the checkpoint `checked`, or `replacement`, which takes its place."""
        return await self._define(b"update", [], checked[:FINGERPRINT_SIZE], settings, replacement)

    async def reset(self, settings: bytes, start: Checkpoint, data: bytes, old: Iterable[Settings]) -> bool:
        """Begin again from `start`, whose bytes are `data`. `old` are the challengers' settings until now."""
        keys = await self._learned_keys(old)
        return await self._define(b"reset", keys, self.read_as.edits, settings, data, start)

    async def delete(self, old: Iterable[Settings]) -> bool:
        """Records of decisions and of request ids are left to expire, as nothing can reach them any more."""
        if done := await self._define(b"delete", [*await self._learned_keys(old), *_LOG_KEYS]):
            with suppress(StoreError):
                await remove_from_index(self.client, self.config.name)
        return done

    async def repeat(self) -> None:
        """For a change that is already made: wait, as it did, until Redis's replicas hold it."""
        await self._define(b"repeat", [])

    async def _learned_keys(self, challengers: Iterable[Settings]) -> list[str]:
        names = [*_EVIDENCE_KEYS, INDEX_KEY]
        names += [checkpoint_name(settings, self.read_as.stamp.epoch) for settings in challengers]
        with suppress(StateError):
            names += [log.key for log in parse_index(await self.fields(INDEX_KEY)).values()]
        return names

    async def _define(
        self,
        action: bytes,
        removed: list[str],
        guard: bytes = b"",
        settings: bytes = b"",
        checkpoint: bytes = b"",
        start: Checkpoint | None = None,
    ) -> bool:
        name = self.config.name
        if settings and not self.read_as.settings:
            await add_to_index(self.client, name)
        args: list[bytes | int] = [action, self.read_as.stamp.revision, guard, FINGERPRINT_SIZE, settings]
        args += [
            self._request,
            checkpoint,
            *((start.position.token, start.lengths.arm) if start else (b"", 0)),
        ]
        keys = list(map(self.key, [*_STATE_KEYS, *removed]))
        args = self._write_arguments(Position(), [*args, entries.VERSION_3])
        if done := bool(await _DEFINE.run(self.client, keys, args, self._wait_replicas)):
            # A load test's twin takes the new settings, which its own state may not fit.
            twin = key_prefix(name + SCRATCH_SUFFIX)
            with suppress(StoreError):
                await self.command("UNLINK", *(twin + key.encode() for key in _STATE_KEYS))
        return done
