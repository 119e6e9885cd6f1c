"""Answers InsightService for one model."""

import asyncio

from logucb.engine.catalog import Catalog
from logucb.engine.circuit_breaker import CircuitBreaker
from logucb.engine.errors import UnavailableError
from logucb.engine.insights.arms import arm_page, arm_records
from logucb.engine.insights.copies import Finding, Studies
from logucb.engine.insights.explanations import explain, usual_candidates
from logucb.engine.insights.features import FeatureReport, feature_report
from logucb.engine.insights.overview import overview
from logucb.engine.insights.warnings import Symptoms
from logucb.replica.follower import Follower
from logucb.wire.insights import ArmPage, Explanation, Overview
from logucb.wire.values import Selection
from logucb_core import Arms, InputError
from logucb_core.arrays import Floats

_PERIODS, _MOST_PERIODS = 60, 1000


class ModelInsights:
    """Each call catches up with the store first. If it cannot, it answers from the last model."""

    def __init__(self, follower: Follower, catalog: Catalog, breaker: CircuitBreaker) -> None:
        self._follower, self._catalog, self._breaker = follower, catalog, breaker
        self._studies = Studies(follower)
        self._arms = Finding(follower, arm_records)
        self._features = Finding(follower, feature_report)

    async def overview(self, seconds: float = 0, max_periods: int = 0) -> Overview:
        if max_periods == 1 or max_periods > _MOST_PERIODS:
            raise InputError(f"max_periods is {max_periods:,}; it must be from 2 to {_MOST_PERIODS:,}")
        fault, follower = await self._catch_up(), self._follower

        def job() -> Overview:
            replica, store = follower.replica, follower.store
            symptoms = Symptoms(replica.bandit.info(), replica.history, store.config.reward_window, fault)
            return overview(store.config.name, symptoms, store.now(), seconds, max_periods or _PERIODS)

        return await follower.thread.run(job)

    async def arms(self, query: str, order_by: str, size: int, token: str, max_age: float) -> ArmPage:
        await self._catch_up()
        return await asyncio.to_thread(arm_page, await self._arms.get(max_age), query, order_by, size, token)

    async def features(self, max_age: float) -> FeatureReport:
        await self._catch_up()
        return await self._features.get(max_age)

    async def explain(self, selection: Selection, count: int) -> Explanation:
        await self._catch_up()

        def offer() -> tuple[Arms, Floats | None]:
            replica, given = self._follower.replica, selection.candidates
            arms = (self._catalog.resolve(given) if given else usual_candidates(replica)).arms
            self._follower.lengths.fit(replica.bandit.read((selection.context, arms)))
            return arms, self._catalog.values_of(arms.ids, selection.values)

        arms, values = await self._follower.thread.run(offer)
        return await self._studies.run(lambda copy: explain(copy, selection.context, arms, values, count))

    async def _catch_up(self) -> str:
        """What went wrong, if anything did."""
        try:
            await self._breaker.call(self._follower.catch_up)
        except UnavailableError as error:
            return str(error)
        return ""
