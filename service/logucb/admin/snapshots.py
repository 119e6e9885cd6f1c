"""Copies a store's models out of Redis while they are served, and puts them back."""

import contextlib
import os
import time
from collections.abc import Collection, Sequence
from dataclasses import replace

import msgspec

from logucb.admin.model_snapshot import HASHES, ModelSnapshot
from logucb.admin.models import chosen, stored_names
from logucb.admin.snapshot_file import Snapshot
from logucb.config import Config, ModelConfig
from logucb.errors import UserError
from logucb.replica.replica import Replica
from logucb.store.chain import FIRST_ID, Position, StreamUpdate
from logucb.store.checkpoint import Checkpoint
from logucb.store.connection import RedisClient
from logucb.store.definitions import Definition, add_to_index
from logucb.store.ledger import INDEX_KEY, Ledger, parse_index
from logucb.store.lineage import signing_periods
from logucb.store.scripts import Script, StoreError
from logucb.text import counted
from logucb_core import SettingsError, StateError

_CAPTURE = Script("shared", "capture", flags="no-writes")
_RESTORE = Script("restore")


async def capture(
    client: RedisClient, wanted: Sequence[str] | None = None, declared: Collection[str] = ()
) -> Snapshot:
    """The models that are wanted, or all that the store holds. A declared one that is idle is left out."""
    models, stored = [], await stored_names(client)
    names = chosen([*stored, *declared], wanted)
    for name in (name for name in names if name in stored):
        try:
            models.append(await SnapshotStore(client, ModelConfig(name=name)).capture())
        except StateError as error:
            raise StateError(f"model {name!r}: {error}. Nothing was saved; --model saves others") from None
    if wanted and not models:
        raise UserError(
            f"the store holds nothing yet for {', '.join(map(repr, names))}, so nothing was saved"
        )
    if not models:
        raise UserError("the store holds no model, so nothing was saved")
    return Snapshot(time.time(), models)


def check_for_restore(snapshot: Snapshot, config: Config, wanted: Sequence[str] | None) -> dict[str, Replica]:
    """Load each model that is wanted as the configured service would, which needs no store."""
    models, loaded = {model.name: model for model in snapshot.models}, {}
    for name in wanted or ():
        if name in config.models and name not in models:
            raise UserError(f"model {name!r} is not in the snapshot, which holds {', '.join(models)}")
    for name in chosen(models, wanted):
        try:
            loaded[name] = models[name].open(config.models[name].settings if name in config.models else None)
        except SettingsError as error:
            raise SettingsError(
                f"{error}. Nothing was restored; give the --config that it ran with"
            ) from None
    return loaded


async def restore(
    client: RedisClient, models: Sequence[ModelSnapshot], *, overwrite: bool = False, wait_replicas: int = 0
) -> None:
    """Put back models that have been checked. Each model is replaced in one step."""
    stores = [SnapshotStore(client, ModelConfig(name=model.name), wait_replicas) for model in models]
    learned = [store.config.name for store in stores if await store.has_learned()]
    if learned and not overwrite:
        raise UserError(
            f"the store already holds {', '.join(learned)}, so nothing was restored; "
            "--overwrite discards what was learned there, and --model chooses models"
        )
    for count, (store, model) in enumerate(zip(stores, models, strict=True)):
        so_far = f"restored before it: {', '.join(done.name for done in models[:count]) or 'none'}"
        try:
            if not await store.restore(model, overwrite=overwrite):
                raise UserError(f"model {model.name!r} has just begun to learn; give --overwrite ({so_far})")
        except StoreError as error:
            raise StoreError(f"model {model.name!r}: {error} ({so_far})") from None


def summary(replica: Replica) -> str:
    info = replica.bandit.info()
    counts = (info.impressions, "impression"), (info.clicks, "click"), (len(replica.arms), "registered arm")
    return ", ".join(counted(*count) for count in counts)


class SnapshotStore(Ledger):
    async def capture(self) -> ModelSnapshot:
        """The model as of one moment. It reads a page at a time, so that no request waits for it."""
        tried: list[bytes | None] = []
        while True:
            checkpoint = await self.load_checkpoint()
            position = Position() if checkpoint is None else Checkpoint.from_bytes(checkpoint).position
            payloads, linked = [], True
            while True:
                (meta, *hashes), update = await self._read_page(position)
                linked &= update.continuation(position)[1]
                payloads += [entry.payload for entry in update.entries]
                position = update.entries[-1].position if update.entries else position
                if position.token == update.head or not update.entries:
                    break
            # A break is a race with trimming. If it stays, replicas too go on with the entries that are left.
            if linked or checkpoint in tried:
                break
            tried.append(checkpoint)
        held = {name: fields for name, fields in zip(HASHES, hashes, strict=True) if fields}
        # A log's fingerprints only ever grow at their end, so reading them later gives the same.
        logs = parse_index(held.get(INDEX_KEY, {})).values()
        strings = {log.key: (await self.fingerprints(log)).tobytes() for log in logs}
        periods = signing_periods(meta, update.sent + self._clock_offset)
        defined = Definition.of(self.config.name, meta)
        parts = checkpoint, payloads, update.lengths, periods, held, strings
        return ModelSnapshot(defined.name, *parts, defined.settings, defined.deleted)

    async def has_learned(self) -> bool:
        meta, *others = self._keys[:3]
        if await self.command("HEXISTS", meta, "deleted"):
            return False
        return bool(await self.command("EXISTS", *others) or await self.command("HEXISTS", meta, "head"))

    async def restore(self, model: ModelSnapshot, *, overwrite: bool) -> bool:
        """Replace the model in one step, unless it has learned something and `overwrite` is false.

        Every token is new, so no replica can mistake this history for its own, and all of them reload.
        """
        names = ["meta", "events", "checkpoint", *HASHES, *model.strings]
        with contextlib.suppress(StateError):
            names += [log.key for log in parse_index(await self.fields(INDEX_KEY)).values()]
        args: list[bytes | int] = [int(overwrite)]

        def add(command: bytes, name: str, *rest: bytes | int) -> None:
            args.extend((command, names.index(name) + 1, len(rest), *rest))

        head = b""
        if model.checkpoint is not None:
            head = os.urandom(12)
            moved = replace(Checkpoint.from_bytes(model.checkpoint), position=Position(FIRST_ID, head))
            add(b"SET", "checkpoint", moved.to_bytes())
            add(b"HSET", "meta", b"checkpoint", head)
        for payload in model.payloads:
            previous, head = head, os.urandom(12)
            add(b"XADD", "events", b"*", b"previous", previous, b"token", head, b"payload", payload)
        meta: dict[bytes, bytes | int] = {
            b"head": head,
            b"secret": os.urandom(32),
            b"context_length": model.lengths.context,
            b"arm_length": model.lengths.arm,
            b"lineage": msgspec.json.encode(model.periods),
            b"settings": model.settings,
            b"deleted": int(model.deleted),
            b"revision": os.urandom(12) if model.settings or model.deleted else b"",
            b"epoch": os.urandom(12) if model.deleted else b"",
        }
        for field, value in meta.items():
            if value:
                add(b"HSET", "meta", field, value)
        for name, fields in model.hashes.items():
            for field, value in fields.items():
                add(b"HSET", name, field, value)
        for name, value in model.strings.items():
            add(b"SET", name, value)
        if model.settings:
            await add_to_index(self.client, model.name)
        return bool(await _RESTORE.run(self.client, list(map(self.key, names)), args, self._wait_replicas))

    async def _read_page(self, since: Position) -> tuple[list[dict[bytes, bytes]], StreamUpdate]:
        sent = time.monotonic()
        reply = await _CAPTURE.run(self.client, [*self._keys[:3], *map(self.key, HASHES)], since)
        hashes = [dict(zip(flat[::2], flat[1::2], strict=True)) for flat in reply[0]]
        return hashes, self._stream_update(since, sent, reply)
