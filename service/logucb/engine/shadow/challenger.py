"""A challenger: it follows its model's stream, and is scored on each group just before it learns from it.

A click always comes later in the stream than its decision, so no score has seen its own outcome. Whether a
decision is skipped is settled before then too, and depends on neither the arm shown nor the click.
"""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from logucb.batches import batches_by_size
from logucb.replica.replica import Replica
from logucb.store.chain import Entry
from logucb.store.challenger_store import ChallengerStore
from logucb.store.checkpoint import Checkpoint
from logucb.store.excerpts import Excerpt, StoredDecision
from logucb.store.scorecards import Score, Scorecards
from logucb_core import Bandit, InputError, SettingsError, StateError
from logucb_core.arrays import Floats
from logucb_core.errors import FormatVersionError
from logucb_core.features import Request
from logucb_core.theory.inputs import check_choice
from logucb_core.vector_lengths import VectorLengths

# A challenger that has been behind for this many seconds stops scoring, and only learns, until it catches up.
_MAX_LAG = 3.0
_CANDIDATES_AT_ONCE = 2048
# Redis serves nobody else while it adds up scorecards, so it is given about this many rows at a time.
_ROWS_AT_ONCE = 500


class _Case(NamedTuple):
    item: StoredDecision
    request: Request
    values: Floats | None


class Challenger:
    """Any number may run at once, and be killed at any time: a decision is still counted at most once."""

    def __init__(self, store: ChallengerStore, max_lag: float = _MAX_LAG) -> None:
        self._store = store
        self._max_lag = max_lag
        self._rng = np.random.default_rng()
        self._replica: Replica | None = None
        self._lengths = VectorLengths()
        self._caught_up = 0.0
        self._seen_checkpoint: bytes | None = None
        self._failure = ""

    async def step(self) -> bool:
        """Score and learn the next page of the stream, and return whether it was the last."""
        replica = self._replica or self._adopt(await self._load())
        update = await self._store.model.read(replica.position)
        entries, linked = update.continuation(replica.position)
        if not entries and not linked:
            await self._store.count_reset()
            self._adopt(await self._start_from_model(replica))
            return False
        self._lengths = update.lengths
        if entries:
            await self._score_and_learn(replica, entries)
        if replica.position.token != update.head:
            return False
        self._caught_up = time.monotonic()
        # Trimming keeps the stream from the model's previous checkpoint on, so one saved now stays usable.
        if update.checkpoint != self._seen_checkpoint:
            await self.save()
            self._seen_checkpoint = update.checkpoint
        return True

    async def save(self) -> None:
        if self._replica and self._replica.position.token:
            await self._store.save_checkpoint(self._replica.checkpoint(self._lengths).to_bytes())

    def forget(self) -> None:
        """Drop the replica. The next step starts from the last checkpoint."""
        self._replica = None

    def _adopt(self, replica: Replica) -> Replica:
        self._replica, self._caught_up, self._seen_checkpoint = replica, time.monotonic(), None
        return replica

    async def _score_and_learn(self, replica: Replica, entries: list[Entry]) -> None:
        feed = await self._store.feed(entries) if self._in_time() else {}
        scorecards: list[tuple[bytes, Scorecards]] = []
        rows, unlearned = 0, replica.skipped
        for entry in entries:
            fed = feed.get(entry.entry_id)
            if fed and (scores := await self._score(replica.bandit, fed.excerpt)):
                scorecards.append((fed.nonce, Scorecards.of(scores, fed.model_scorecard)))
                rows += scorecards[-1][1].rows
            replica.take(entry)
            if rows >= _ROWS_AT_ONCE:
                await self._store.add_scorecards(scorecards)
                scorecards, rows = [], 0
        if scorecards:
            await self._store.add_scorecards(scorecards)
        if replica.skipped > unlearned and not self._failure:
            self._failure = "it could not learn from some of the model's events"
        if self._failure:
            await self._store.note(self._failure)
            self._failure = ""

    def _in_time(self) -> bool:
        return time.monotonic() - self._caught_up < self._max_lag

    async def _score(self, bandit: Bandit, excerpt: bytes) -> list[Score]:
        """The scores of as many of the decisions as there is time for."""
        scores: list[Score] = []
        try:
            for batch in self._batches(bandit, excerpt) if self._in_time() else ():
                items, requests, values = zip(*batch, strict=True)
                _, chances = bandit.list_distribution(requests, items[0].positions, self._rng, values=values)
                if not np.isfinite(chances).all():
                    raise FloatingPointError("its probabilities are not finite")
                scores += [
                    Score(p.offset, chances.item(row, p.position, p.shown), p.probability)
                    for row, item in enumerate(items)
                    for p in item.placements()
                ]
                await asyncio.sleep(0)
                if not self._in_time():
                    break
        except Exception as error:
            self._failure = f"it failed: {error!r}"
        return scores

    def _batches(self, bandit: Bandit, data: bytes) -> list[list[_Case]]:
        """The decisions that the bandit can take, in small lists with equal candidates and positions."""
        excerpt = Excerpt.from_bytes(data)
        by_shape: dict[tuple[int, int], list[_Case]] = {}
        for item, request in excerpt.requests():
            try:
                if bandit.settings.theory:
                    check_choice(item.positions, item.values is not None)
                bandit.check(request)
            except InputError as error:
                self._failure = f"it refused a request: {error}"
            else:
                case = _Case(item, request, excerpt.values_of(item))
                by_shape.setdefault((len(request[1].ids), item.positions), []).append(case)
        return [
            batch
            for (size, _), alike in by_shape.items()
            for batch in batches_by_size(alike, lambda _: 1, max_size=max(_CANDIDATES_AT_ONCE // size, 1))
        ]

    async def _load(self) -> Replica:
        if (data := await self._store.load_checkpoint()) is None:
            return await self._start_from_model(None)
        try:
            return Replica(self._store.settings, Checkpoint.from_bytes(data))
        except FormatVersionError:
            raise  # Starting again would overwrite what a newer release has learned.
        except StateError:
            await self._store.count_reset()
            return await self._start_from_model(None)

    async def _start_from_model(self, old: Replica | None) -> Replica:
        """Start at the model's checkpoint. If that learner does not fit the settings, keep `old`'s."""
        model, settings = self._store.model, self._store.settings
        data = await model.load_checkpoint()
        replica = Replica(settings)
        if data is not None:
            checkpoint = Checkpoint.from_bytes(data)
            own = (old or replica).bandit.state()
            replica = Replica(settings, replace(checkpoint, state=own))
            with suppress(SettingsError):
                replica = Replica(settings, checkpoint)
        # If entries are missing, it goes on with those that are left, as the model's replicas do.
        replica.position = (await model.read(replica.position)).past_gap(replica.position).since
        return replica
