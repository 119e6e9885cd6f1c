"""Moves closed decisions from a model's log to an output."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from logucb.errors import UserError
from logucb.offline.export.log import ClosedGroup, mark_exported, read_closed
from logucb.offline.export.outputs import Output
from logucb.offline.export_format import ExportRecord
from logucb.store import entries
from logucb.store.model_store import ModelStore
from logucb.store.scripts import StoreError
from logucb_core import Declarations, InputError, StateError

_POLL, _RETRY = 0.25, 1.0
_DECLARATIONS_LAST = 60.0


@dataclass
class Totals:
    """Of one run."""

    written: int = 0
    clicks: int = 0
    weight: float = 0.0
    """How many impressions the written ones stand for."""
    dropped: int = 0
    """Logged decisions that the cap had evicted before this output got them."""
    damaged: int = 0
    next_closes_in: float | None = None
    """In seconds, if the log holds decisions whose windows are still open."""


class Exporter:
    """`progress` hears how many more decisions are written, and `warn` of anything that is lost or wrong.

    `declarations` fetches the model's. Features are logged as they were sent, and exported as read.
    """

    def __init__(
        self,
        store: ModelStore,
        output: Output,
        progress: Callable[[int], object],
        warn: Callable[[str], object],
        declarations: Callable[[], Awaitable[Declarations]],
    ) -> None:
        self.totals = Totals()
        self._store = store
        self._output = output
        self._progress = progress
        self._warn = warn
        self._fetch_declarations = declarations
        self._declarations, self._fetched = Declarations(), 0.0
        self._place = output.place
        self._gathered: list[ClosedGroup] = []
        self._gathered_bytes = 0
        self._gathering_since = self._started = 0.0
        self._follow = False

    async def run(self, stop: asyncio.Event, *, follow: bool = False) -> None:
        """Write all that has closed. With `follow`, go on until `stop` is set, through any later outage."""
        self._follow = follow
        more, failing = await self._step(), False
        # An earlier run may have been killed between a write and telling the store of it.
        await mark_exported(self._store, self._output.place)
        while (more or follow) and not stop.is_set():
            if not more:
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _RETRY if failing else _POLL)
            try:
                more, failing = await self._step(), False
                if not more and time.monotonic() - self._gathering_since >= self._output.batch_seconds:
                    await self._write()
            except StoreError as error:
                if not follow:
                    raise
                if not failing:
                    self._warn(f"the store is out of reach, and will be tried until it is back: {error}")
                more, failing = False, True
        await self._write()

    async def _step(self) -> bool:
        """Read a page, and return whether more has closed."""
        groups, now, closes = await read_closed(self._store, self._place)
        self._started = self._started or now
        declared = any(group.excerpt[:1] >= entries.VERSION_2 for group in groups)
        if declared and now - self._fetched > _DECLARATIONS_LAST:
            self._declarations, self._fetched = await self._fetch_declarations(), now
        if groups and not self._gathered:
            self._gathering_since = time.monotonic()
        for group in groups:
            if (missing := group.end.decisions - group.count - self._place.decisions) > 0:
                self.totals.dropped += missing
                self._warn(
                    f"{missing:,} logged decisions are missing here, as the cap had already evicted them; "
                    "export more often, or raise log_max_bytes"
                )
            self._place = group.end
            self._gathered_bytes += len(group.excerpt) + 500
        self._gathered += groups
        self.totals.next_closes_in = None if closes is None else max(closes - now, 0.0)
        if self._gathered_bytes >= self._output.batch_bytes:
            await self._write()
        # Without a last moment, an export that is slower than the traffic would never end.
        return closes is not None and closes < (now if self._follow else self._started)

    async def _write(self) -> None:
        if self._gathered:
            self._output.write(self._records(), self._place)
            self._gathered, self._gathered_bytes = [], 0
            # The output has them, so only the count of drops can suffer, and the next write mends that.
            with suppress(StoreError):
                await mark_exported(self._store, self._place)

    def _as_read(self, record: ExportRecord) -> ExportRecord:
        declarations = self._declarations
        try:
            context, arms = declarations.read(record.context, "context"), declarations.read_arms(record.arms)
        except InputError as error:
            raise UserError(f"decision {record.id}: {error}; give export the service's --config") from None
        return record._replace(context=context, arms=arms)

    def _records(self) -> Iterator[ExportRecord]:
        for group in self._gathered:
            try:
                records = list(group.records())
            except StateError:
                raise
            except ValueError as error:
                self.totals.damaged += group.count
                self._warn(f"passing over {group.count:,} decisions at {group.end.entry_id}: {error}")
                continue
            yield from map(self._as_read, records)
            self.totals.written += len(records)
            self.totals.clicks += sum(record.click for record in records)
            self.totals.weight += sum(record.weight for record in records)
            self._progress(len(records))
