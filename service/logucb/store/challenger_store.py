"""One challenger's keys in Redis, and every operation on them."""

import os
from collections.abc import Sequence
from typing import NamedTuple

from logucb.store.chain import Entry
from logucb.store.model_store import ModelStore
from logucb.store.scorecards import ChallengerIds, Scorecards, settings_digest, sums_id
from logucb.store.scripts import Script
from logucb_core import Settings

_SCORE = Script("items", "sums", "score")
_LEASE = Script("lease")
# The checkpoint of a challenger that is no longer configured is kept for this long, in seconds.
_ABANDONED = 30 * 86_400
_NOTE_LENGTH = 300


def checkpoint_name(settings: Settings, epoch: bytes) -> str:
    """Its checkpoint's key, after the model's prefix. With the epoch in it, none outlives a reset."""
    return f"challenger:{settings_digest(settings)}{epoch.hex()}"


class FeedEntry(NamedTuple):
    """Some of a group's decisions, waiting to be scored."""

    nonce: bytes
    excerpt: bytes
    model_scorecard: bytes
    """The model's own, for the group's decisions that another system served."""


class ChallengerStore:
    """Every method may raise `StoreError`."""

    def __init__(self, model: ModelStore, settings: Settings) -> None:
        self.model = model
        self.settings = settings
        self._ids = ChallengerIds.of(model.config.settings, settings)
        self._model_id = sums_id(model.config.settings).encode()
        self._sums, self._feed = model.key("shadow"), model.key("feed")
        self._checkpoint = model.key(checkpoint_name(settings, model.epoch))
        self._lease = model.key(f"lease:{self._ids.pooled}")
        self._token = os.urandom(12)

    async def lease(self, seconds: float) -> bool:
        """Take or renew the lease to run the challenger. It saves work; no count depends on it."""
        arguments: list[bytes | int] = [self._token, max(round(1000 * seconds), 1), 1000 * _ABANDONED]
        return bool(await _LEASE.run(self.model.client, [self._lease, self._checkpoint], arguments))

    async def feed(self, entries: Sequence[Entry]) -> dict[bytes, FeedEntry]:
        """What the feed has for these consecutive entries, by their ids.

        Around a restart, some come from a model with other settings. That is another baseline, so they are
        left out.
        """
        found = await self.model.command("XRANGE", self._feed, entries[0].entry_id, entries[-1].entry_id)
        return {
            key: FeedEntry(bytes.fromhex(fields[b"nonce"].decode()), fields[b"excerpt"], fields[b"scorecard"])
            for key, fields in found
            if fields.get(b"model") == self._model_id
        }

    async def add_scorecards(self, groups: Sequence[tuple[bytes, Scorecards]]) -> None:
        """Count each group's rows, which come after its nonce, unless the group is counted or has expired."""
        keys = [self._sums, *(key for nonce, _ in groups for key in self.model.group_keys(nonce))]
        arguments = [*map(str.encode, self._ids), *(rows for _, scorecards in groups for rows in scorecards)]
        await _SCORE.run(self.model.client, [*keys, self.model.key("meta")], [*arguments, self.model.epoch])

    async def count_reset(self) -> None:
        await self.model.command("HINCRBY", self._sums, f"{self._ids.pooled}:resets", 1)

    async def note(self, text: str) -> None:
        data = text[:_NOTE_LENGTH].encode(errors="replace")
        await self.model.command("HSET", self._sums, f"{self._ids.pooled}:note", data)

    async def load_checkpoint(self) -> bytes | None:
        data: bytes | None = await self.model.command("GET", self._checkpoint)
        return data

    async def save_checkpoint(self, data: bytes) -> None:
        await self.model.command("SET", self._checkpoint, data, "EX", _ABANDONED)

    async def delete_checkpoint(self) -> None:
        await self.model.command("DEL", self._checkpoint)
