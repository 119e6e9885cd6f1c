"""The process that runs challengers, and its restarts. It is separate so that no request waits for one."""

import asyncio
import logging
import os
import signal
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeAlias

from threadpoolctl import threadpool_limits

from logucb import logs
from logucb.config import Config, ModelConfig, ServerConfig
from logucb.engine import waiting
from logucb.engine.shadow.challenger import Challenger
from logucb.store.challenger_store import ChallengerStore
from logucb.store.connection import RedisClient, connect
from logucb.store.definitions import read_definitions
from logucb.store.model_store import ModelStore, Stamp
from logucb.store.scripts import StoreError
from logucb.supervision import Child, Supervisor, tie_to_parent
from logucb_core import StateError

_log = logging.getLogger(__name__)

_NICENESS = 10
# Times are in seconds. Every replica has this process, and the holder of a challenger's lease runs it.
_LEASE, _RENEWAL = 5.0, 0.5
_IDLE_PAUSE, _FAILURE_PAUSE, _LONGEST_PAUSE = 0.05, 0.25, 10.0
# In seconds: how long a start waits, so that the first requests are scored, and a stop, for checkpoints.
_START_WAIT, _STOP_WAIT = 5.0, 3.0
# A process that has lived this long counts as healthy.
_HEALTHY_AFTER = 30.0
_DEFINITIONS_POLL = 1.0

_Models: TypeAlias = list[tuple[ModelConfig, Stamp]]


def _run_challengers(server: ServerConfig, models: _Models, redis_url: str, parent: Connection) -> None:
    """Tell the parent when each challenger has taken a first step, and run until SIGTERM or its death."""
    tie_to_parent()
    logs.configure(server.log_level, server.log_format)
    # A challenger that refuses the traffic would log every entry. Its note says so once.
    logging.getLogger("logucb.replica.replica").disabled = True
    threadpool_limits(1)
    asyncio.run(_run_all(server, models, redis_url, parent))


async def _run_all(server: ServerConfig, models: _Models, redis_url: str, parent: Connection) -> None:
    client, stop = connect(redis_url, timeout=server.store_timeout), asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    runners = [
        _Runner(name, ChallengerStore(ModelStore(client, model, stamp=stamp), settings))
        for model, stamp in models
        for name, settings in model.challengers.items()
    ]
    await asyncio.gather(*(runner.step() for runner in runners))
    os.nice(_NICENESS)
    parent.send(True)
    await asyncio.gather(*(runner.run(stop) for runner in runners))
    await client.aclose()


class _Runner:
    def __init__(self, name: str, store: ChallengerStore) -> None:
        self._store = store
        self._challenger = Challenger(store)
        self._details = {"model": store.model.config.name, "challenger": name}
        self._held = False
        self._renew_at = 0.0
        self._backoff = 0.0

    async def run(self, stop: asyncio.Event) -> None:
        while not stop.is_set():
            if pause := await self.step():
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), pause)
        if self._held:
            with suppress(StoreError):
                await self.step()
                if not self._store.model.superseded:
                    await self._challenger.save()
                await self._store.lease(0)

    async def step(self) -> float:
        """Take a step if the lease allows, and return how long to pause."""
        try:
            if time.monotonic() >= self._renew_at:
                self._held = await self._store.lease(_LEASE)
                self._renew_at = time.monotonic() + _RENEWAL
            if not self._held:
                self._challenger.forget()
                return _RENEWAL
            done, self._backoff = await self._step_with_lease(), 0.0
            return _IDLE_PAUSE if done else 0.0
        except StoreError:
            return _RENEWAL
        except Exception as error:
            _log.error("a challenger failed", extra={**self._details, "error": repr(error)})
            self._challenger.forget()
            with suppress(StoreError):
                await self._store.note(f"it failed: {error!r}")
            self._backoff = min(2 * self._backoff + _FAILURE_PAUSE, _LONGEST_PAUSE)
            return self._backoff

    async def _step_with_lease(self) -> bool:
        """Renew the lease meanwhile: if a large checkpoint outlasted it, two replicas would load in turns."""
        step = asyncio.ensure_future(self._challenger.step())
        try:
            while not (await asyncio.wait([step], timeout=_RENEWAL))[0]:
                with suppress(StoreError):
                    await self._store.lease(_LEASE)
            return step.result()
        finally:
            step.cancel()


class _ChallengerSupervisor(Supervisor[bool]):
    async def wait_for_death(self) -> bool:
        started = time.monotonic()
        await asyncio.wait([self.child.ended])
        await self.child.reap()
        _log.error("the challengers' process died", extra={"exit_code": self.child.process.exitcode})
        return time.monotonic() - started >= _HEALTHY_AFTER

    def on_restart(self, dead: Child[bool]) -> None:
        self.log_start()

    def log_start(self) -> None:
        _log.info("challengers started", extra={"child": self.child.process.pid})


@asynccontextmanager
async def challengers_running(config: Config, redis_url: str) -> AsyncIterator[None]:
    """Run the challengers, whenever there are any, for as long as the context lasts."""
    client, stop = connect(redis_url, timeout=config.server.store_timeout), asyncio.Event()
    process = _Process(config, redis_url, client)

    async def follow() -> None:
        while not stop.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _DEFINITIONS_POLL)
            await process.follow(stop)

    try:
        await process.follow(stop)
        task = asyncio.create_task(follow())
        try:
            yield
        finally:
            stop.set()
            await task
    finally:
        await process.stop()
        await client.aclose()


class _Process:
    """The challengers' process. It is started anew whenever a model that has challengers changes."""

    def __init__(self, config: Config, redis_url: str, client: RedisClient) -> None:
        self._config, self._redis_url, self._client = config, redis_url, client
        self._models: _Models = []
        self._supervisor: _ChallengerSupervisor | None = None

    async def follow(self, stop: asyncio.Event) -> None:
        # A store that hangs must not hold up the service's stop.
        reading, stopping = waiting.start(self._wanted()), waiting.start(stop.wait())
        await asyncio.wait([reading, stopping], return_when=asyncio.FIRST_COMPLETED)
        stopping.cancel()
        if reading.cancel() or stop.is_set() or (models := reading.result()) == self._models:
            return
        await self.stop()
        self._models = models
        if models:
            self._supervisor = supervisor = _ChallengerSupervisor(
                _run_challengers, self._config.server, models, self._redis_url, longest_pause=_HEALTHY_AFTER
            )
            supervisor.log_start()
            await supervisor.child.refresh(_START_WAIT)
            supervisor.keep_alive()

    async def stop(self) -> None:
        if self._supervisor:
            await self._supervisor.stop(_STOP_WAIT)
        self._supervisor = None

    async def _wanted(self) -> _Models:
        declared, models = self._config.models, []
        try:
            definitions = await read_definitions(self._client, declared)
        except StoreError:
            return self._models
        for definition in definitions:
            # The engine reports settings that cannot be read.
            with suppress(StateError):
                if definition.exists(declared) and (model := definition.config(declared)).challengers:
                    models.append((model, definition.stamp))
        return models
