"""Appends a log's new rows to a model's stream, and follows that stream as a replica does.

Following paces the writing at the speed of learning, and lets it save the checkpoints that trim the stream.
"""

import asyncio
import math
import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from logucb.batches import batches_by_size
from logucb.config import ModelConfig
from logucb.errors import UserError
from logucb.offline.readers import Log
from logucb.offline.training import matching
from logucb.offline.training.declaring import earlier_decisions, new_declarations
from logucb.offline.training.spool import Row, Spool, SpooledFile
from logucb.offline.training.timing import Timing
from logucb.replica.checkpointer import Checkpointer
from logucb.replica.follower import Follower
from logucb.store import entries
from logucb.store.connection import RedisClient
from logucb.store.fingerprints import Fingerprints
from logucb.store.ledger import MAX_ROWS, ConflictError, Ledger, TrainedLog
from logucb.store.lineage import Lineage
from logucb.text import counted
from logucb_core import Declarations
from logucb_core.arrays import Mask

# A replica learns an entry in one step, between requests, so an entry is a few milliseconds of work.
_ENTRY_ROWS, _ENTRY_BYTES = 256, 128 << 10
# For this many seconds after another writer's entry, rest twice as long as learning takes. Replicas then
# spend at most about a third of their time on the log.
_LIVE_FOR, _REST_FACTOR = 10.0, 2.0
_POLL = 0.5
_BLOCK = 4096


@dataclass
class TrainingResult:
    """What one run did."""

    learned: int = 0
    clicks: int = 0
    known: int = 0
    """Rows that a run of train had already taught the model."""
    own: int = 0
    """Rows that the model had served itself."""
    merged: int = 0
    """Rows that repeated an event id, and were merged into its first row."""
    model_impressions: int = 0
    model_clicks: int = 0
    notes: list[str] = field(default_factory=list)


class Trainer:
    """`progress(done, total)` is called with rows while it writes."""

    def __init__(
        self,
        client: RedisClient,
        model: ModelConfig,
        *,
        source: str = "",
        as_recent: bool = False,
        wait_replicas: int = 0,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        self._ledger = Ledger(client, model, wait_replicas)
        self._follower = Follower(self._ledger)
        self._checkpointer = Checkpointer(self._follower)
        self._source, self._as_recent, self._progress = source, as_recent, progress
        self._result = TrainingResult()
        self._live_until = -math.inf
        self._kinds: dict[str, str] = {}
        self._undeclared = Declarations()
        """To store with the first rows that are learned."""

    async def train(self, log: Log) -> TrainingResult:
        """Check every row, and only then learn those that the model lacks. Call it once."""
        ledger, follower, result, model = self._ledger, self._follower, self._result, self._ledger.config
        await follower.catch_up()
        await ledger.refresh()
        lineage = Lineage(model.name, await ledger.fields("meta"))
        with closing(Spool(model.settings, follower.lengths)) as spool:
            bandit, decided = follower.replica.bandit, log.column_decisions
            log.declare(earlier_decisions(bandit, ledger.logs.values()))
            decided.context_vector.model_length, decided.arm_vector.model_length = follower.lengths
            decided.first_list_is_vector = any(not old.order for old in ledger.logs.values())
            spool.fill(log, lineage.holds, lambda: bandit.declarations | new_declarations(bandit, decided)[0])
            self._undeclared, notes = new_declarations(bandit, decided)
            self._kinds = decided.kinds
            for file in spool.files:
                if file.rows > MAX_ROWS:
                    raise UserError(f"{file.path} has {file.rows:,} rows; split it into at most {MAX_ROWS:,}")
            latest = spool.latest if self._as_recent else None
            timing = Timing(ledger.now(), latest, model.settings.half_life)
            await self._write_all(spool, timing, log.skipped.total())
        await follower.catch_up()
        if follower.replica.position.token != follower.checkpoint_token:
            await self._checkpointer.save()
        info = follower.replica.bandit.info()
        result.model_impressions, result.model_clicks = info.impressions, info.clicks
        result.own, result.merged = spool.own, log.merged
        result.notes += timing.notes()
        if result.learned and (resets := len(follower.replica.bandit.arm_resets)):
            result.notes.append(
                f"The model has {counted(resets, 'reset arm')}; rows from before a reset teach nothing."
            )
        result.notes += notes if result.learned else []
        result.known = max(spool.impressions - result.learned, 0)
        return result

    async def _write_all(self, spool: Spool, timing: Timing, skipped: int) -> None:
        """Start again whenever another run, a restore or a failover changes the ledger."""
        while True:
            await self._ledger.refresh()
            with suppress(ConflictError):
                for file in spool.files:
                    if file.rows:
                        await self._write_file(spool, file, timing, skipped)
                return
            await self._wait_for_quiet()

    async def _write_file(self, spool: Spool, file: SpooledFile, timing: Timing, skipped: int) -> None:
        known, start, notes = await matching.match(spool, file, self._ledger, self._source)
        self._result.notes += [note for note in notes if note not in self._result.notes]
        if known.all():
            return
        log = TrainedLog(
            id=start.id if start else os.urandom(8).hex(),
            source=self._source,
            name=matching.name_of(file),
            rows=start.rows if start else 0,
            first=matching.first_of(spool, file),
            skipped=max(skipped, start.skipped if start else 0),
            span=matching.span_of(file),
            kinds=self._kinds,
            order=0
            if start and not start.order
            else 1 + max((old.order for old in self._ledger.logs.values()), default=0),
        )
        total = spool.files[-1].start + spool.files[-1].rows
        for batch in _batches(spool, file, log.rows, known, timing):
            start_row, log = log.rows, replace(log, rows=log.rows + len(batch))
            index = spool.index(file, start_row, log.rows)
            new = ~(known[start_row : log.rows] | index["repeat"])
            await self._append(spool, log, index["fingerprint"], b"".join(item.encoded for item in batch))
            timing.count(index["learned_time"][new])
            self._result.learned += int(new.sum())
            self._result.clicks += sum(item.click for item in batch)
            self._progress(file.start + log.rows, total)

    async def _append(self, spool: Spool, log: TrainedLog, fingerprints: Fingerprints, items: bytes) -> None:
        follower = self._follower
        if items and self._undeclared:
            items = entries.encode_declarations(self._undeclared) + items
        payload = items and entries.encode_payload(items, declared=bool(follower.replica.bandit.declarations))
        if self._checkpointer.due():
            await self._checkpointer.save()
        update = await self._ledger.extend(
            follower.replica.position, log, fingerprints, payload, spool.lengths
        )
        if payload:
            self._undeclared = Declarations()
        started = time.monotonic()
        if len(update.entries) > bool(payload):
            self._live_until = started + _LIVE_FOR
        follower.absorb(update)
        await follower.catch_up(update.sent)
        if started < self._live_until:
            await asyncio.sleep(_REST_FACTOR * (time.monotonic() - started))

    async def _wait_for_quiet(self) -> None:
        """Let another run finish. There is no lock, so one that was killed holds nobody up."""
        revision = None
        while revision != self._ledger.revision:
            revision = self._ledger.revision
            await asyncio.sleep(random.uniform(_POLL, 2 * _POLL))
            await self._ledger.refresh()


class _Item(NamedTuple):
    """A row as the stream holds it. A repeat, or a row that the model already has, is empty."""

    encoded: bytes = b""
    click: bool = False


def _batches(
    spool: Spool, file: SpooledFile, start: int, known: Mask, timing: Timing
) -> Iterator[list[_Item]]:
    """A file's rows from `start` on, in one batch for each stream entry."""

    def encode(logged_time: float, is_known: bool, row: Row) -> _Item:
        if is_known:
            return _Item()
        flags = entries.SHOWN | entries.SERVED | entries.CLICKED * row.click
        when = timing.event_time(logged_time)
        encoded = entries.encode_item(
            flags, row.arm_id, row.context, row.arm, when, weight=row.weight, position=row.position
        )
        return _Item(encoded, row.click)

    rows = islice(spool.rows(file), start, None)
    for at in range(start, file.rows, _BLOCK):
        index = spool.index(file, at, at + _BLOCK)
        passed_over = known[at : at + _BLOCK] | index["repeat"]
        items = map(encode, index["learned_time"].tolist(), passed_over.tolist(), rows)
        yield from batches_by_size(
            items, lambda item: len(item.encoded), max_size=_ENTRY_BYTES, max_items=_ENTRY_ROWS
        )
