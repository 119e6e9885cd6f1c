"""The models that one process serves, kept in step with what the store says of them."""

import asyncio
import logging
import time
from contextlib import suppress
from weakref import WeakValueDictionary

from logucb.config import DEFAULT_MODEL, SCRATCH_SUFFIX, Config
from logucb.config.models import MODEL_NAME
from logucb.engine import waiting
from logucb.engine.errors import UnavailableError, UnknownModelError, quoted
from logucb.engine.served_model import ServedModel
from logucb.engine.shadow.promotion import promote
from logucb.metrics.measurements import Measurements
from logucb.store import definitions
from logucb.store.connection import RedisClient
from logucb.store.definitions import Definition
from logucb.store.model_store import Stamp
from logucb.store.scripts import StoreError, StoreLoadingError
from logucb_core import SettingsError, StateError

_log = logging.getLogger(__name__)

# Redis may be starting beside the service, so a start waits this many store timeouts for it.
_START_TIMEOUTS = 4
# In seconds: how often the definitions are read, and how often one that could not be followed is tried again.
_POLL, _RETRY = 0.5, 5.0
# With no reading for this many seconds the store is out of reach, and no request waits for another.
_OUT_OF_TOUCH = 4 * _POLL


class Roster:
    """A model that changes is loaded anew, while the old object serves. Calls in flight end on that."""

    def __init__(self, config: Config, client: RedisClient, measurements: Measurements) -> None:
        self.models: dict[str, ServedModel] = {}
        """The models that exist, and the scratch twins that have been used."""
        self._config, self._client, self._measurements = config, client, measurements
        self._failed: dict[str, tuple[Stamp, float, str]] = {}
        """For each definition that could not be followed: when to try again, and why."""
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._last_read = time.monotonic()
        self._task: asyncio.Task[None] | None = None

    def names(self) -> list[str]:
        return sorted(name for name in {*self.models, *self._failed} if not name.endswith(SCRATCH_SUFFIX))

    def find(self, name: str) -> ServedModel:
        """The model of that name, or `UnknownModelError`."""
        if model := self.models.get(name or DEFAULT_MODEL):
            return model
        original = name.removesuffix(SCRATCH_SUFFIX) or DEFAULT_MODEL
        if original not in self.models or original.endswith(SCRATCH_SUFFIX):
            if failure := self._failed.get(original):
                raise UnavailableError(failure[2])
            message = f"model {quoted(name or original)} is unknown; create it, or declare it in the file"
            raise UnknownModelError(message, original)
        twin = self.models[original].config.scratch_twin()
        if twin.name not in self.models:
            self.models[twin.name] = ServedModel(twin, self._config.server, self._client, self._measurements)
            self.models[twin.name].start()
        return self.models[twin.name]

    async def load(self) -> None:
        """A model whose state cannot be read does not stop the others, and is tried again later."""
        deadline = time.monotonic() + _START_TIMEOUTS * self._config.server.store_timeout
        while True:
            try:
                await self._load_missing()
                break
            except StoreError as error:
                # Redis answers LOADING for as long as it takes to read its files.
                if time.monotonic() > deadline and not isinstance(error, StoreLoadingError):
                    raise
                await asyncio.sleep(0.1)
        faults = [model.unreadable for model in self.models.values()] + [f[2] for f in self._failed.values()]
        if faults and all(faults):
            raise StateError(faults[0])
        for model in self.models.values():
            model.start()
        self._last_read, self._task = time.monotonic(), waiting.start(self._watch())

    def stop(self) -> None:
        """Follow no more changes. The models go on."""
        if self._task:
            self._task.cancel()
        self._task = None

    async def look_again(self, name: str) -> bool:
        """For a request that may have come before this process heard of a change: whether to try it again."""
        old = self.models.get(name)
        if not MODEL_NAME.fullmatch(name) or (not old and time.monotonic() > self._last_read + _OUT_OF_TOUCH):
            return False
        if old and not old.superseded:
            return True
        await waiting.finishes(waiting.start(self.refresh(name)), self._config.server.store_timeout)
        return old is not None or name in self.models

    async def refresh(self, name: str) -> None:
        """Serve the model as the store now defines it, or raise `StoreError`."""
        async with self._turns.setdefault(name, asyncio.Lock()):
            definition = await definitions.read_definition(self._client, name)
            if self._differs(definition):
                await self._follow(definition)

    async def _load_missing(self) -> None:
        for definition in await definitions.read_definitions(self._client, self._config.models):
            name = definition.name
            if name in self._config.models and (definition.deleted or definition.settings):
                what = (
                    "is deleted" if definition.deleted else "has stored settings, which win over the file's"
                )
                _log.warning(f"the model {what}", extra={"model": name})
            if self._differs(definition) and definition.exists(self._config.models):
                try:
                    self.models[name] = await self._open(definition, strict=not definition.settings)
                except StateError as error:
                    self._fail(definition, str(error))

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_POLL)
            # An outage is counted by the loops that follow the streams.
            with suppress(StoreError):
                indexed = await definitions.indexed_names(self._client)
                self._last_read = time.monotonic()
                names = {*self._config.models, *self.names(), *indexed}
                # In a cluster, one master's outage must not hide the changes on the others.
                await asyncio.gather(*(self._check(n, n in indexed) for n in names), return_exceptions=True)

    async def _check(self, name: str, indexed: bool) -> None:
        definition = await definitions.read_definition(self._client, name)
        if self._differs(definition) and name not in self._turns:
            waiting.start(self.refresh(name))
        if definition.settings and not indexed:
            # A failover can lose the name, and so can a delete that races a create.
            await definitions.add_to_index(self._client, name)

    def _differs(self, definition: Definition) -> bool:
        model, failure = self.models.get(definition.name), self._failed.get(definition.name)
        if not definition.exists(self._config.models):
            return bool(model or failure)
        if failure:
            return failure[0] != definition.stamp or failure[1] < time.monotonic()
        return model is None or model.superseded or model.follower.store.stamp != definition.stamp

    async def _follow(self, definition: Definition) -> None:
        name, new, failure = definition.name, None, ""
        if definition.exists(self._config.models):
            try:
                new = await self._open(definition, strict=False)
            except StateError as error:
                failure = str(error)
            except StoreError:
                raise
            except Exception:
                _log.exception("a model failed to load", extra={"model": name})
                failure = f"model {name!r} failed to load; the server's log has the cause"
        old = self.models.get(name)
        self._failed.pop(name, None)
        failure = new.unreadable if new else failure
        # Under its old settings, a model is of more use than under new ones that cannot be loaded.
        keep = bool(failure and old and not old.superseded)
        if failure and (keep or not new):
            self._fail(definition, failure)
        if self._task and not keep:
            self._replace(name, new)

    async def _open(self, definition: Definition, *, strict: bool) -> ServedModel:
        """Raise `StateError` for unreadable settings and, if `strict`, `SettingsError` for a misfit."""
        config = definition.config(self._config.models)
        model = ServedModel(config, self._config.server, self._client, self._measurements, definition.stamp)
        try:
            await promote(model.follower.store)
            await model.load()
        except (StateError, SettingsError) as error:
            if strict and isinstance(error, SettingsError):
                raise
            model.unreadable = str(error)
            model.meter.fault(error)
        else:
            details = {"model": config.name, "events_replayed": model.follower.replica.events}
            _log.info("model loaded", extra=details)
        return model

    def _fail(self, definition: Definition, reason: str) -> None:
        self._failed[definition.name] = definition.stamp, time.monotonic() + _RETRY, reason
        _log.error("a model's change cannot be followed", extra={"model": definition.name, "error": reason})

    def _replace(self, name: str, new: ServedModel | None) -> None:
        if twin := self.models.pop(name + SCRATCH_SUFFIX, None):
            twin.stop()
            self._measurements.forget(twin.config.name)
        if old := self.models.pop(name, None):
            old.stop()
            # The gauges of a challenger that is gone must go too, and counters must not fall.
            self._measurements.forget(name, gauges_only=new is not None)
        if new:
            new.follower.incidents.update(old.follower.incidents if old else {})
            self._measurements.declare(name)
            self.models[name] = new
            new.start()
        elif old:
            _log.info("model no longer served", extra={"model": name})
