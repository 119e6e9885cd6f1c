"""Saves a follower's replica now and then, which lets the stream be trimmed."""

import asyncio
import random
import time

from logucb.replica.follower import Follower
from logucb.store.chain import Position
from logucb.store.checkpoint import FINGERPRINT_SIZE, Checkpoint
from logucb_core import StateError

# These bound what a restart must replay, and what the stream takes of Redis's memory.
_MANY_EVENTS = 50_000
_MANY_BYTES = 32 << 20
_SHORTEST_INTERVAL = 2.0
# A replica that lacks events leaves this many seconds for one that has them to save first.
_HEAD_START = 10.0


class Checkpointer:
    """Any replica may save. The others see that it did, and start counting again.

    During an upgrade, the first to save a converted state decides it for all: the others load that one.
    """

    def __init__(self, follower: Follower) -> None:
        self._follower = follower
        self.size = 0
        """The size in bytes of the last checkpoint that this replica saved."""
        self._start_counting(from_load=True)

    def due(self) -> bool:
        follower, replica = self._follower, self._follower.replica
        if replica is not self._replica or follower.checkpoint_token != self._token:
            self._start_counting(from_load=replica is not self._replica)
        if replica.converted_at and replica.converted_at.token != follower.checkpoint_token:
            return not self._tried or time.monotonic() - self._since >= _SHORTEST_INTERVAL
        if replica.position.token == follower.checkpoint_token:
            return False
        # Save the first at once: without one, a later start cannot detect settings that do not fit.
        if not follower.checkpoint_token and not self._tried:
            return True
        # The jitter differs between replicas, so that one of them usually saves for all.
        age = (time.monotonic() - self._since) * self._jitter
        many = replica.events - self._events >= _MANY_EVENTS or replica.bytes - self._bytes >= _MANY_BYTES
        return age >= follower.store.config.checkpoint_interval or (many and age >= _SHORTEST_INTERVAL)

    async def save(self) -> bool:
        """Save, unless the stored checkpoint is as recent. One that cannot be read raises `StateError`."""
        follower, store = self._follower, self._follower.store
        if (
            follower.incomplete_since is not None
            and time.monotonic() < follower.incomplete_since + _HEAD_START
        ):
            return False
        self._since, self._tried = time.monotonic(), True
        replica = follower.replica
        checkpoint = await follower.thread.run(lambda: replica.checkpoint(follower.lengths))
        old_position, fingerprint, is_current = await self._stored(checkpoint.state.kind)
        is_recent = old_position.order >= checkpoint.position.order
        if replica.converted_at and (is_current or (is_recent and old_position != replica.converted_at)):
            follower.reload_soon()
            return False
        if is_recent:
            return False
        data = await asyncio.to_thread(checkpoint.to_bytes)
        saved = await store.save_checkpoint(checkpoint.position, data, old_position, fingerprint)
        if saved:
            self.size, follower.checkpoint_token = len(data), checkpoint.position.token
            replica.converted_at = None
        return saved

    async def _stored(self, kind: str) -> tuple[Position, bytes, bool]:
        """Check the stored checkpoint, which may be large.

        Return its position, its first bytes, and whether it has the present learner.
        """
        old = await self._follower.store.load_checkpoint()
        if old is None:
            return Position(), b"", False
        stored = await asyncio.to_thread(Checkpoint.from_bytes, old)
        if stored.state.kind != kind:
            raise StateError(f"another replica has saved this model with bonus = {stored.state.kind!r}")
        return stored.position, old[:FINGERPRINT_SIZE], not stored.has_older_learner

    def _start_counting(self, *, from_load: bool) -> None:
        self._replica, self._token = self._follower.replica, self._follower.checkpoint_token
        self._events, self._bytes = (0, 0) if from_load else (self._replica.events, self._replica.bytes)
        self._since, self._tried = time.monotonic(), False
        self._jitter = random.uniform(1.0, 1.25)
