"""Keeps a replica in step with its model's stream, and reloads it after a trim, restore or failover."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable

from logucb.replica.model_thread import ModelThread, short_job_factor
from logucb.replica.replica import Replica
from logucb.store.chain import Position, StreamUpdate
from logucb.store.checkpoint import Checkpoint
from logucb.store.model_store import ModelStore
from logucb_core import SettingsError, StateError
from logucb_core.vector_lengths import VectorLengths

_log = logging.getLogger(__name__)

# Loading is heavy, so state that cannot be read is tried no more often than this, in seconds.
_RETRY_UNREADABLE = 1.0
# Learning this many bytes of entries takes a few milliseconds.
_FEW_BYTES = 8 << 10
# A refit takes under about 30 ms while rows x columns is below this.
_SMALL_MODEL = 20_000


class Follower:
    """Follows one model: `await follower.catch_up()`, then use `follower.replica.bandit`.

    A reload replaces `replica`, and only once the new one is complete. Where several tasks share a
    follower, each uses the replica only in jobs of `thread`.
    """

    def __init__(self, store: ModelStore) -> None:
        self.store = store
        self.replica = Replica(store.config.settings)
        self.thread = ModelThread()
        self.fresh_as_of = -math.inf
        """The replica holds every write acknowledged before this time, on `time.monotonic`."""
        self.lengths = VectorLengths()
        self.checkpoint_token = b""
        """Changes whenever any replica saves a checkpoint."""
        self.incidents: Counter[str] = Counter()
        """How many reloads, gaps in the stream and skipped entries there have been."""
        self.incomplete_since: float | None = None
        """When the replica was loaded, if events were missing then. Another replica may still hold them."""
        self._needs_reload = True
        self._unreadable: tuple[float, str] | None = None
        self._reload_lock = asyncio.Lock()

    async def catch_up(self, as_of: float | None = None) -> None:
        """Apply every write that was acknowledged before `as_of` (on `time.monotonic`; by default, now).

        Raises `StoreError` if Redis fails, `StateError` if what it holds is corrupt or of a newer format, and
        `SettingsError` if that does not fit the settings. The replica then stays as it was.
        """
        as_of = time.monotonic() if as_of is None else as_of
        while self.fresh_as_of < as_of:
            if self._needs_reload:
                async with self._reload_lock:
                    if self._needs_reload:
                        await self._reload()
            else:
                await self.learn(await self.store.read(self.replica.position))

    def reload_soon(self) -> None:
        """Have the next read of the store start again from its checkpoint."""
        self._needs_reload = True

    async def learn(self, update: StreamUpdate) -> None:
        """Apply a reply from the store, in its turn. Replies may overlap, and come in any order."""
        replica, loop = self.replica, asyncio.get_running_loop()
        size = sum([len(entry.payload) for entry in update.entries])
        large = replica.info.rows * replica.info.columns + replica.info.tail_entries > _SMALL_MODEL
        unsettled = size + replica.bytes - replica.settled_bytes > _FEW_BYTES

        def job() -> None:
            if refit := self._apply(update):
                loop.call_soon_threadsafe(loop.run_in_executor, None, refit)
            if unsettled:
                self.replica.settle()

        factor = short_job_factor()
        long = size > _FEW_BYTES * factor
        if large and size and factor == 1 and not long:
            # A job that is still running changes what these entries will set off.
            long = self.thread.busy or replica.may_refit(update.entries)
        await self.thread.run(job, long=long)

    def absorb(self, update: StreamUpdate) -> None:
        """As `learn`, but at once, for a follower that only one task uses."""
        if refit := self._apply(update):
            asyncio.get_running_loop().run_in_executor(None, refit)

    def _apply(self, update: StreamUpdate) -> Callable[[], object] | None:
        """Learn what is new, and return any refit that may now run in the background."""
        if self.incomplete_since is not None and update.checkpoint not in (b"", self.checkpoint_token):
            self._needs_reload = True
        self.lengths, self.checkpoint_token = update.lengths, update.checkpoint
        if self._needs_reload:
            return None
        try:
            linked = self._advance(self.replica, update)
        except StateError:
            linked = False
        if not linked:
            _log.warning(
                "the stream no longer continues this replica", extra={"model": self.store.config.name}
            )
            self.incidents["reloads"] += 1
            self._needs_reload = True
        elif self.replica.position.token == update.head:
            self.fresh_as_of = max(self.fresh_as_of, update.sent)
        return self.replica.bandit.background_work() if update.entries else None

    def _advance(self, replica: Replica, update: StreamUpdate) -> bool:
        """Apply the entries that are new. False means that the stream does not continue the replica."""
        entries, linked = update.continuation(replica.position)
        skipped = replica.skipped
        try:
            for entry in entries:
                replica.take(entry)
        finally:
            self.incidents["skipped_entries"] += replica.skipped - skipped
        return linked

    async def _reload(self) -> None:
        if self._unreadable and time.monotonic() < self._unreadable[0]:
            raise StateError(self._unreadable[1])
        gaps: set[tuple[Position, Position]] = set()
        try:
            while not await self._load(gaps):
                pass
        except (StateError, SettingsError) as error:
            message = f"model {self.store.config.name!r}: {error}. Its stored state is left as it is"
            self._unreadable = time.monotonic() + _RETRY_UNREADABLE, message
            raise type(error)(message) from None

    async def _load(self, gaps: set[tuple[Position, Position]]) -> bool:
        """Build a replica from the checkpoint and the stream, or return False at a break not met before.

        A break is usually a race with trimming. One met twice, at the same place from the same checkpoint, is
        a real gap (keys were evicted or deleted): the replica goes on with what is left, until another saves.
        """
        data = await self.store.load_checkpoint()
        replica = await asyncio.to_thread(self._open, data)
        start, gaps_passed = replica.position, 0
        while True:
            update = await self.store.read(replica.position)
            while not await asyncio.to_thread(self._advance, replica, update):
                if (start, replica.position) not in gaps:
                    gaps.add((start, replica.position))
                    return False
                gaps_passed += 1
                update = update.past_gap(replica.position)
                replica.position = update.since
            if replica.position.token == update.head:
                break
        if gaps_passed and data is None and update.checkpoint:
            return False
        self.incomplete_since = time.monotonic() if gaps_passed else None
        if gaps_passed:
            _log.error("events are missing from the stream", extra={"model": self.store.config.name})
            self.incidents["gaps"] += gaps_passed
        await asyncio.to_thread(replica.settle)
        await self.thread.run(lambda: self._replace(replica, update), long=False)
        return True

    def _replace(self, replica: Replica, update: StreamUpdate) -> None:
        self.replica, self.fresh_as_of, self._needs_reload = replica, update.sent, False
        self.lengths, self.checkpoint_token = update.lengths, update.checkpoint

    def _open(self, data: bytes | None) -> Replica:
        return Replica(self.store.config.settings, None if data is None else Checkpoint.from_bytes(data))
