"""All of a process's models, and the routing of requests to them."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import compress
from typing import TypeVar

from logucb.config import DEFAULT_MODEL, Config
from logucb.engine.errors import ReplacedError, UnavailableError, UnknownModelError
from logucb.engine.management import Management
from logucb.engine.rewards import unknown_id
from logucb.engine.roster import Roster
from logucb.engine.served_model import ServedModel
from logucb.metrics.measurements import Measurements, Snapshot
from logucb.store import ids
from logucb.store.connection import RedisClient, connect
from logucb.store.scripts import StoreError
from logucb.store.urls import redact
from logucb.wire import limits
from logucb.wire.values import Answer, RewardReport, Selection
from logucb_core import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

OUTDATED = (UnknownModelError, ReplacedError)
"""The errors after which `Roster.look_again` may find a model that this process had not yet heard of."""
MOST_CHANGES = 4
"""How many changes of a model, one after another, one call follows."""
# One batch has the store asked about at most this many such models.
_MOST_LOOKUPS = 16


@asynccontextmanager
async def open_engine(config: Config, redis_url: str) -> AsyncIterator[Engine]:
    """Load every model. A store that is out of reach, or holds state that does not fit, is an error."""
    client = connect(redis_url, timeout=config.server.store_timeout)
    engine = Engine(config, client)
    try:
        try:
            await engine.roster.load()
        except StoreError as error:
            raise StoreError(f"cannot use Redis at {redact(redis_url)}: {error}") from None
        yield engine
        engine.roster.stop()
        with suppress(TimeoutError):
            async with asyncio.timeout(config.server.store_timeout):
                await asyncio.gather(*(model.finish() for model in engine.models.values()))
    finally:
        engine.roster.stop()
        for model in engine.models.values():
            model.stop()
        await client.aclose()


class Engine:
    """Routes plain requests to the models that they name. Use it from one event loop."""

    def __init__(self, config: Config, client: RedisClient) -> None:
        self.config = config
        self.measurements = Measurements()
        self.roster = Roster(config, client, self.measurements)
        self.models = self.roster.models
        """The models that exist, and the scratch twins that have been used."""
        self.management = Management(config, client, self.roster)

    def model(self, name: str) -> ServedModel:
        """The model of that name, or `UnknownModelError`."""
        return self.models.get(name or DEFAULT_MODEL) or self.roster.find(name)

    def label(self, name: str) -> str:
        """The metric label for a model's name: empty if it is unknown, so that labels stay bounded."""
        name = name or DEFAULT_MODEL
        return name if name in self.models else ""

    async def select(self, selection: Selection) -> Answer:
        model = self.model(selection.model)
        (result,) = await model.select([selection], _candidate_count(model, selection))
        if isinstance(result, Exception):
            raise result
        return result

    async def select_batch(self, selections: Sequence[Selection | Exception]) -> Sequence[Answer | Exception]:
        """Answer each selection. One that is already an error stays so."""
        return await self._following_changes(self._select_batch, selections)

    async def _select_batch(
        self, selections: Sequence[Selection | Exception]
    ) -> Sequence[Answer | Exception]:
        results, groups = _group(selections, lambda selection: self.model(selection.model))
        counts = {m: [_candidate_count(m, s) for s in group.values()] for m, group in groups.items()}
        limits.check(sum(map(sum, counts.values())), limits.BATCH_CANDIDATES, "requests", "candidates in all")
        _check_answer_sizes(
            pair for m, g in groups.items() for pair in zip(g.values(), counts[m], strict=True)
        )
        return await _scatter(results, groups, lambda model, items: model.select(items, sum(counts[model])))

    async def report(self, reports: Sequence[RewardReport]) -> Sequence[bool | Exception]:
        """Store rewards. Each result says whether that report was a duplicate."""
        results = await self._following_changes(self._report, reports)
        if unknown := list(map(type, results)).count(UnknownModelError):
            self.measurements.values["unknown_rewards_total", ""] += unknown
        return results

    async def _report(self, reports: Sequence[RewardReport]) -> Sequence[bool | Exception]:
        results, groups = _group(reports, self._model_of)
        return await _scatter(results, groups, ServedModel.report)

    async def _following_changes(
        self, run: Callable[[Sequence[Item]], Awaitable[Sequence[Result | Exception]]], items: Sequence[Item]
    ) -> Sequence[Result | Exception]:
        """Run the items, and then again those whose model has just been created, reset or deleted."""
        results = await run(items)
        for _ in range(MOST_CHANGES):
            if set(map(type, results)).isdisjoint(OUTDATED):
                break
            names = {index: error.model for index, error in enumerate(results) if isinstance(error, OUTDATED)}
            asked = list(dict.fromkeys(names.values()))[:_MOST_LOOKUPS]
            changed = set(compress(asked, await asyncio.gather(*map(self.roster.look_again, asked))))
            again = [index for index, name in names.items() if name in changed]
            redone = dict(zip(again, await run([items[index] for index in again]), strict=True))
            results = [redone.get(index, result) for index, result in enumerate(results)]
            if not any(isinstance(result, ReplacedError) for result in redone.values()):
                break
        return results

    def snapshot(self) -> Snapshot:
        for model in self.models.values():
            model.measure()
        return self.measurements.snapshot()

    def _model_of(self, report: RewardReport) -> ServedModel:
        if not report.id:
            raise InputError("id is empty")
        if name := ids.model_of(report.id):
            with suppress(UnknownModelError):
                return self.model(name)
        raise UnknownModelError(str(unknown_id(report.id)), name)


def _candidate_count(model: ServedModel, selection: Selection) -> int:
    given = selection.candidates
    return len(given.arms.ids) if given else min(len(model.follower.replica.arms), limits.CANDIDATES) or 1


def _check_answer_sizes(batch: Iterable[tuple[Selection, int]]) -> None:
    """Refuse a batch, given as selections with their numbers of candidates, whose answers are too large."""
    placements = chances = explained = 0
    for selection, candidates in batch:
        if selection.positions or selection.explain:
            positions = min(selection.positions, candidates) or 1
            placements += positions
            chances += positions * candidates
            explained += positions * candidates if selection.explain else 0
    limits.check(explained, limits.BATCH_EXPLAINED_CANDIDATES, "requests", "candidates to explain")
    limits.check(placements, limits.BATCH_PLACEMENTS, "requests", "positions in all")
    limits.check(chances, limits.BATCH_CHANCES, "requests", "pairs of a candidate and a position")


def _group(
    items: Sequence[Item | Exception], route: Callable[[Item], ServedModel]
) -> tuple[dict[int, Exception], dict[ServedModel, dict[int, Item]]]:
    """By position: the items that have failed, and the others by model."""
    failed: dict[int, Exception] = {}
    groups: dict[ServedModel, dict[int, Item]] = {}
    for position, item in enumerate(items):
        if isinstance(item, Exception):
            failed[position] = item
            continue
        try:
            groups.setdefault(route(item), {})[position] = item
        except (InputError, UnknownModelError, UnavailableError) as error:
            failed[position] = error
    return failed, groups


async def _scatter(
    failed: Mapping[int, Exception],
    groups: Mapping[ServedModel, Mapping[int, Item]],
    run: Callable[[ServedModel, list[Item]], Awaitable[Sequence[Result | Exception]]],
) -> Sequence[Result | Exception]:
    """Run each model's items at the same time, and put all of the results back in order."""
    calls = [run(model, list(group.values())) for model, group in groups.items()]
    if len(calls) == 1 and not failed:
        return await calls[0]
    results: dict[int, Result | Exception] = dict(failed)
    for group, answers in zip(groups.values(), await asyncio.gather(*calls), strict=True):
        results.update(zip(group, answers, strict=True))
    return [results[position] for position in range(len(results))]
