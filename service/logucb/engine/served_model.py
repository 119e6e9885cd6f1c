"""One served model: its replica, its selectors and reward writer, and its background tasks."""

import asyncio
import math
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from logucb.config import ModelConfig, ServerConfig
from logucb.engine import arm_resets, waiting
from logucb.engine.catalog import Catalog
from logucb.engine.circuit_breaker import CircuitBreaker
from logucb.engine.errors import StillRecordingError, UnavailableError
from logucb.engine.insights.model_insights import ModelInsights
from logucb.engine.meter import Meter
from logucb.engine.rewards import RewardWriter
from logucb.engine.selector import Selector
from logucb.engine.shadow.monitor import ShadowMonitor
from logucb.metrics.measurements import Measurements
from logucb.replica.checkpointer import Checkpointer
from logucb.replica.follower import Follower
from logucb.store.connection import RedisClient
from logucb.store.model_store import ModelStore, Stamp
from logucb.store.scripts import StoreError
from logucb.wire.model_status import DeclaredNames, ModelStatus, PositionOdds, ShadowResult
from logucb.wire.values import Answer, RewardReport, Selection
from logucb_core import SettingsError

# An idle replica reads the stream this often, in seconds. Reading many entries at once keeps following cheap.
_POLL = 0.25
# The metrics of shadow policies and of the decision log are read this often.
_MONITOR_POLL = 5.0
# Clients merge single calls into small batches, and those must be answered as promptly as a single call.
_LARGE_BATCH = 100
# Redis serves nobody else while a script runs, so a large batch of rewards is stored this many at a time.
_REPORTS_AT_ONCE = 1000
_REPORT_WEIGHT = 50
_RECORDING_PAUSES = (0.01, 0.04, 0.15, 0.3)


class ServedModel:
    """Small calls and large batches have a selector each, as they wait for the store for different times."""

    def __init__(
        self,
        config: ModelConfig,
        server: ServerConfig,
        client: RedisClient,
        measurements: Measurements,
        stamp: Stamp | None = None,
    ) -> None:
        self.config = config
        self.follower = Follower(ModelStore(client, config, server.wait_replicas, stamp))
        self.meter = Meter(config.name, measurements)
        self.unreadable = ""
        """Why its stored state could not be read at the start."""
        self._breaker = CircuitBreaker(self.meter, server.store_timeout / 2, self.follower.thread)
        self.catalog = Catalog(self.follower, self._breaker)
        self.insights = ModelInsights(self.follower, self.catalog, self._breaker)
        rng = np.random.default_rng(server.seed)
        self._small_calls = Selector(self.follower, self.catalog, self.meter, server.select_wait, rng)
        self._large_batches = Selector(self.follower, self.catalog, self.meter, server.batch_wait, rng)
        self._rewards = RewardWriter(self.follower, self._breaker, self.meter)
        self._checkpointer = Checkpointer(self.follower)
        self._monitor = ShadowMonitor(self.follower.store)
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def superseded(self) -> bool:
        """Whether the store has said that the model was reset or deleted since this object was made."""
        return self.follower.store.superseded

    async def load(self) -> None:
        """Read the stored model, or raise as `Follower.catch_up` does."""
        follower = self.follower
        await follower.catch_up()
        # Before the first checkpoint, the events themselves show whether the settings fit.
        if self.config.settings.theory and follower.replica.skipped and not follower.checkpoint_token:
            raise SettingsError(
                f'model {self.config.name!r}: bonus is "theory", which its stored events do not fit'
            )

    def start(self) -> None:
        self._tasks = list(map(waiting.start, (self._follow(), self._save_when_due(), self._poll_totals())))

    async def finish(self) -> None:
        """Complete the writes that are under way, and save, so that the next start has nothing to replay."""
        self.stop()
        await self._small_calls.recorder.flush()
        await self._large_batches.recorder.flush()
        await self.save()

    async def save(self) -> None:
        """Save a checkpoint now, unless the stored one is as recent. A failure is counted, and not raised."""
        if self.follower.replica.position.token != self.follower.checkpoint_token:
            await self._save()

    def stop(self) -> None:
        for task in self._tasks:
            task.cancel()

    async def select(self, selections: Sequence[Selection], candidates: int) -> Sequence[Answer | Exception]:
        if self.unreadable and self.follower.fresh_as_of == -math.inf:
            return [UnavailableError(self.unreadable) for _ in selections]
        selector = self._small_calls if len(selections) < _LARGE_BATCH else self._large_batches
        return await selector.submit(selections, candidates)

    async def report(self, reports: Sequence[RewardReport]) -> Sequence[bool | Exception]:
        """Store rewards. One that arrives before its decision is stored is retried for a short time."""
        results = await self._store_rewards(reports)
        for pause in _RECORDING_PAUSES:
            early = [i for i, result in enumerate(results) if isinstance(result, StillRecordingError)]
            if not early:
                break
            await asyncio.sleep(pause)
            again = await self._store_rewards([reports[i] for i in early])
            for i, result in zip(early, again, strict=True):
                results[i] = result
        return results

    async def _store_rewards(self, reports: Sequence[RewardReport]) -> list[bool | Exception]:
        results: list[bool | Exception] = []
        for start in range(0, len(reports), _REPORTS_AT_ONCE):
            part = reports[start : start + _REPORTS_AT_ONCE]
            results += await self._rewards.submit(part, _REPORT_WEIGHT * len(part))
        return results

    async def reset_arm(self, arm_id: str, request_id: str) -> tuple[int, int]:
        """Start an arm afresh, and return the impressions and clicks that it had."""
        return await arm_resets.reset_arm(self.follower, self._breaker, arm_id, request_id)

    async def status(self, top_arms: int) -> ModelStatus:
        lag = time.monotonic() - self.follower.fresh_as_of
        await self._breaker.call(self.follower.catch_up)
        await self._breaker.call(self._monitor.read)
        results = await self._monitor.evaluate()
        return await self.follower.thread.run(lambda: self._status(top_arms, lag, results))

    def _status(self, top_arms: int, lag: float, results: Sequence[ShadowResult]) -> ModelStatus:
        replica, settings = self.follower.replica, self.config.settings
        info = replica.bandit.info()
        note = info.guarantee_note
        if info.guarantee_holds and replica.served:
            note = "the model has learned from arms that another system chose"
        elif info.guarantee_holds and self.config.max_staleness:
            note = "max_staleness lets a choice miss earlier events"
        return ModelStatus(
            impressions=info.impressions,
            clicks=info.clicks,
            model=self.config.name,
            policy=settings.policy,
            bonus="theory" if settings.theory else "calibrated",
            kappa=info.kappa,
            constraints_held=info.constraints_held,
            constraints_active=info.constraints_active,
            guarantee_holds=info.guarantee_holds and note == info.guarantee_note,
            guarantee_note=note,
            lag_seconds=lag if lag < math.inf else 0.0,
            top_arms=replica.bandit.top_arms(top_arms) if top_arms else [],
            registered_arms=len(replica.arms),
            reward_window_seconds=float(self.config.reward_window),
            context_vector_length=self.follower.lengths.context,
            arm_vector_length=self.follower.lengths.arm,
            shadow=next((result for result in results if not result.challenger and result.decisions), None),
            challengers=[result for result in results if result.challenger],
            decision_log=self._monitor.log,
            tail_entries=info.tail_entries,
            declarations=DeclaredNames(**replica.bandit.declarations.to_mapping()),
            feature_warnings=list(info.feature_warnings),
            position_effects=[
                PositionOdds(position, *np.exp(log_odds).tolist())
                for position, *log_odds in replica.bandit.position_effects()
            ],
        )

    def measure(self) -> None:
        self.meter.read(self.follower, self._checkpointer.size)
        self.meter.set_gauges(self._monitor.gauges())

    async def _follow(self) -> None:
        while True:
            await asyncio.sleep(_POLL)
            try:
                await self.follower.catch_up(time.monotonic() - _POLL / 2)
            except Exception as error:
                self.meter.fault(error)
            warnings = await self.follower.thread.run(
                lambda: self.follower.replica.bandit.feature_warnings, long=False
            )
            self.meter.warn_of_features(warnings)

    async def _poll_totals(self) -> None:
        while True:
            # An outage is counted by the loop that follows the stream.
            with suppress(StoreError):
                await self._monitor.read()
                await self._monitor.evaluate()
            await asyncio.sleep(_MONITOR_POLL)

    async def _save_when_due(self) -> None:
        while True:
            await asyncio.sleep(min(_POLL, self.config.checkpoint_interval))
            if self._checkpointer.due():
                await self._save()

    async def _save(self) -> None:
        try:
            self.meter.count("checkpoints_total", await self._checkpointer.save())
        except Exception as error:
            self.meter.fault(error, "checkpoint_failures_total")
