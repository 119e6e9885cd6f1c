"""Creates, changes, resets and deletes models."""

import asyncio
import hashlib
import logging
import os
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from logucb.config import DEFAULT_MODEL, Config, ConfigError, ModelConfig
from logucb.config.models import MODEL_NAME
from logucb.config.tables import Table, changed, table_of
from logucb.engine.errors import (
    AlreadyExistsError,
    NotFoundError,
    PreconditionError,
    UnavailableError,
    quoted,
)
from logucb.engine.roster import Roster
from logucb.replica.follower import Follower
from logucb.replica.replica import Replica
from logucb.store import definitions
from logucb.store.checkpoint import Checkpoint
from logucb.store.connection import RedisClient
from logucb.store.definitions import Definition, encode_settings
from logucb.store.model_changes import ModelChanges, first_checkpoint
from logucb.store.model_store import ModelStore, SupersededError
from logucb.store.scripts import StoreError
from logucb.wire import limits
from logucb.wire.features import decode_features
from logucb.wire.model_definitions import ModelDefinition
from logucb_core import Bandit, InputError, Settings, SettingsError, StateError
from logucb_core.vector_lengths import VectorLengths

_log = logging.getLogger(__name__)

# A change starts again if another, a checkpoint or a registration comes between its reading and writing.
_ATTEMPTS = 20


class Management:
    """A change is made in the store, where every replica finds it. This one follows it before it answers."""

    def __init__(self, config: Config, client: RedisClient, roster: Roster) -> None:
        self._declared, self._wait_replicas = config.models, config.server.wait_replicas
        self._client, self._roster = client, roster

    async def describe(self, name: str) -> ModelDefinition:
        with _worded():
            return self._described(self._existing(await self._read(name or DEFAULT_MODEL)))

    async def create(self, name: str, settings: Table, request_id: str) -> ModelDefinition:
        """State that the store holds under the name is taken over, as it is when a file declares a model."""
        with _worded():
            table = changed({}, settings)
            ModelConfig.from_table(name, table)

        async def attempt(store: ModelChanges) -> bool:
            if store.read_as.exists(self._declared):
                raise AlreadyExistsError(f"model {name!r} exists already")
            limits.check(len(self._roster.names()) + 1, limits.MODELS, "with this one, the service", "models")
            return await self._update(store, None if name in self._declared and not table else table)

        await self._change(name, "created", request_id, attempt)
        return await self.describe(name)

    async def update(self, name: str, changes: Table, request_id: str, *, use_file: bool) -> ModelDefinition:
        if bool(changes) == use_file:
            raise InputError("give either settings to change, or use_file")

        async def attempt(store: ModelChanges) -> bool:
            current = self._existing(store.read_as)
            if use_file and name not in self._declared:
                raise PreconditionError(f"use_file is set, and this replica's file does not declare {name!r}")
            return await self._update(store, None if use_file else changed(self._table(current), changes))

        await self._change(name, "updated", request_id, attempt)
        return await self.describe(name)

    async def reset(self, name: str, confirm: str, changes: Table, request_id: str) -> ModelDefinition:
        _check_confirmed(name, confirm)

        async def attempt(store: ModelChanges) -> bool:
            current = self._existing(store.read_as)
            table = changed(self._table(current), changes) if changes or current.settings else None
            settings = self._config(name, table).settings
            await self._roster.refresh(name)
            model = self._roster.find(name)
            follower = model.follower
            await follower.catch_up()
            start = await follower.thread.run(lambda: _afresh(follower.replica, follower.lengths, settings))
            data = await asyncio.to_thread(start.to_bytes)
            return await store.reset(_encoded(table), start, data, model.config.challengers.values())

        await self._change(name, "reset", request_id, attempt)
        return await self.describe(name)

    async def delete(self, name: str, confirm: str, request_id: str) -> None:
        """It reads nothing of the model's state, so it also works on one that is damaged or not served."""
        _check_confirmed(name, confirm)

        async def attempt(store: ModelChanges) -> bool:
            if store.read_as.deleted or not await store.command("EXISTS", store.key("meta")):
                self._existing(store.read_as)
            model = self._roster.models.get(name)
            return await store.delete(model.config.challengers.values() if model else ())

        await self._change(name, "deleted", request_id, attempt)

    async def _change(
        self, name: str, verb: str, request_id: str, attempt: Callable[[ModelChanges], Awaitable[bool]]
    ) -> None:
        if not name:
            raise InputError("model is empty; a change must name its model")
        text = f"{verb}:{request_id or os.urandom(16).hex()}"
        request = hashlib.blake2b(text.encode(), digest_size=16).digest()
        with _worded():
            for _ in range(_ATTEMPTS):
                store = ModelChanges(self._client, await self._read(name), request, self._wait_replicas)
                if store.read_as.request == request:
                    await store.repeat()
                    break
                with suppress(SupersededError):
                    if await attempt(store):
                        _log.info(f"model {verb}", extra={"model": name})
                        break
            else:
                raise UnavailableError(f"model {name!r} kept changing during the call; nothing was done")
        with suppress(StoreError):
            await self._roster.refresh(name)

    async def _update(self, store: ModelChanges, table: Table | None) -> bool:
        """Give the model those settings, or the file's, if they fit its state."""
        name = store.config.name
        config = self._config(name, table)
        if model := self._roster.models.get(name):
            # Replicas learn the events after the checkpoint again, under the new settings.
            await model.save()
        data, replacement = await store.load_checkpoint(), b""
        try:
            if data is not None:
                replacement = await asyncio.to_thread(_refitted, data, config.settings)
            elif config.settings.theory:
                await (trial := Follower(ModelStore(self._client, config))).catch_up()
                if trial.replica.skipped:
                    raise SettingsError('bonus is "theory", which its stored events do not fit')
        except SettingsError as error:
            remedy = "a reset can change it" if model else "delete the model to discard what is stored"
            raise PreconditionError(f"model {name!r}: {error}; {remedy}") from None
        return await store.update(_encoded(table), data or b"", replacement)

    async def _read(self, name: str) -> Definition:
        if not MODEL_NAME.fullmatch(name):
            raise NotFoundError(f"model {quoted(name)} is unknown")
        return await definitions.read_definition(self._client, name)

    def _existing(self, definition: Definition) -> Definition:
        if not definition.exists(self._declared):
            raise NotFoundError(
                f"model {definition.name!r} is {'deleted' if definition.deleted else 'unknown'}"
            )
        return definition

    def _config(self, name: str, table: Table | None) -> ModelConfig:
        return self._declared[name] if table is None else ModelConfig.from_table(name, table)

    def _table(self, definition: Definition) -> Table:
        """The settings in force, as they were written if they can be. A promotion is by then complete."""
        if definition.settings and "promote" not in (table := definition.table()):
            return table
        return table_of(definition.config(self._declared))

    def _described(self, definition: Definition) -> ModelDefinition:
        name = definition.name
        return ModelDefinition(
            name, self._table(definition), bool(definition.settings), name in self._declared
        )


@contextmanager
def _worded() -> Iterator[None]:
    """Turn failures into the engine's errors."""
    try:
        yield
    except ConfigError as error:
        raise InputError(str(error)) from None
    except (StateError, SettingsError) as error:
        raise PreconditionError(f"{error}; a model that cannot be read can only be deleted") from None
    except StoreError as error:
        _log.error("the store cannot be used", extra={"error": str(error)})
        raise UnavailableError("the store is out of reach; it is safe to retry with a request_id") from None


def _check_confirmed(name: str, confirm: str) -> None:
    if name and confirm != name:
        raise InputError(f"confirm is {quoted(confirm)}; it must repeat the model's name, {quoted(name)}")


def _encoded(table: Table | None) -> bytes:
    return b"" if table is None else encode_settings(table)


def _afresh(replica: Replica, lengths: VectorLengths, settings: Settings) -> Checkpoint:
    """A model that has learned nothing, with the replica's registered arms and declared names."""
    empty = Replica(settings)
    empty.arms, empty.values = replica.arms, replica.values
    if not settings.theory:
        empty.bandit.declare(replica.bandit.stored_declarations)
    vectors = lengths.arm and any(decode_features(blob).vector is not None for blob in replica.arms.values())
    return first_checkpoint(empty.checkpoint(VectorLengths(0, lengths.arm if vectors else 0)))


def _refitted(data: bytes, settings: Settings) -> bytes:
    """Nothing if the settings fit that checkpoint, and else one that they fit if it has learned nothing.

    Otherwise it raises `SettingsError`, which names the setting.
    """
    checkpoint = Checkpoint.from_bytes(data)
    try:
        Bandit(settings, checkpoint.state)
    except SettingsError:
        learned = Bandit(Settings.from_mapping(checkpoint.settings), checkpoint.state).info()
        if learned.impressions or learned.clicks:
            raise
        return replace(checkpoint, state=Bandit(settings).state(), settings=settings.to_mapping()).to_bytes()
    return b""
