"""One model's keys in Redis, and every operation on them. Each is atomic, and safe to repeat."""

from __future__ import annotations

import hashlib
import os
import struct
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from logucb.config import ModelConfig
from logucb.store.chain import Entry, Lengths, News, Position
from logucb.store.checkpoint import FINGERPRINT_SIZE
from logucb.store.connection import RedisClient
from logucb.store.ids import Signer, Ticket
from logucb.store.scripts import Script, translating

_READ = Script("shared", "read", flags="no-writes")
_APPEND = Script("shared", "append")
_REWARD = Script("shared", "reward")
# Trimming frees memory, so it must work when there is none left.
_CHECKPOINT = Script("checkpoint", flags="allow-oom")

_REPORT = struct.Struct("<IIB")
_TOKEN_SIZE = 12


class Record(NamedTuple):
    """What makes an entry a group of decisions."""

    nonce: bytes
    expiry_ms: int
    claims: Sequence[tuple[str, bytes]]
    """Each request id with its encoded answers."""


class ModelStore:
    """Every method may raise `StoreError`. Those that take a position also return what came after it."""

    def __init__(self, client: RedisClient, config: ModelConfig, wait_replicas: int = 0) -> None:
        self.config = config
        self.signer = Signer(config.name, os.urandom(32))
        """Under the stored secret. Until there is one, under the one that the first write will store."""
        self._client = client
        self._wait_replicas = wait_replicas
        self._lifetime_ms = round(1000 * (config.lifetime or 0))
        self._prefix = f"logucb:v1:{{{config.name}}}:".encode()
        self._keys = [self._prefix + name for name in (b"meta", b"events", b"checkpoint")]
        self._clock_offset = time.time() - time.monotonic()

    def now(self) -> float:
        """The store's clock, which all replicas share, in seconds since 1970."""
        return time.monotonic() + self._clock_offset

    async def read(self, since: Position) -> News:
        sent = time.monotonic()
        return self._news(since, sent, await _READ.run(self._client, self._keys, since))

    async def append(
        self, since: Position, payload: bytes, lengths: Lengths, record: Record | None = None
    ) -> tuple[dict[int, bytes] | None, News]:
        """Add an entry, and fix the vector lengths that it uses. With a record, a repeat adds nothing.

        The result is None, with nothing written, if other lengths are already fixed. Otherwise it holds, by
        index, the claims that an earlier request had made; this record's decisions under them do not count.
        """
        keys: list[bytes] = []
        args: list[bytes | int] = [payload, *lengths, record.expiry_ms if record else 0]
        if record:
            keys = [self._record_key(record.nonce), *(self._claim_key(name) for name, _ in record.claims)]
            args += [claim for _, claim in record.claims]
        lost, news = await self._write(_APPEND, since, keys, args)
        return None if lost == 0 else dict(lost), news

    async def report(
        self, since: Position, reports: Sequence[tuple[Ticket, bool]]
    ) -> tuple[list[bytes], News]:
        """Apply rewards. The result has each decision's header before its report; it is empty if unknown."""
        indices: dict[bytes, int] = {}
        packed = [
            _REPORT.pack(indices.setdefault(ticket.record, len(indices)), ticket.offset, click)
            for ticket, click in reports
        ]
        return await self._write(_REWARD, since, list(map(self._record_key, indices)), [b"".join(packed)])

    async def load_checkpoint(self) -> bytes | None:
        with translating():
            data = await self._client.get(self._keys[2])
        assert not isinstance(data, str)
        return data

    async def save_checkpoint(
        self, position: Position, data: bytes, old_position: Position, old: bytes
    ) -> bool:
        """Replace the checkpoint `old`, unless it has changed or `position` is not in the stream.

        Entries from `old_position` on are kept, so that a replica which is a little behind need not reload.
        """
        args: list[bytes | int] = [*position, data, old[:FINGERPRINT_SIZE], old_position.entry_id]
        args += [FINGERPRINT_SIZE, self._lifetime_ms]
        return bool(await _CHECKPOINT.run(self._client, self._keys, args))

    async def _write(
        self, script: Script, since: Position, keys: list[bytes], args: list[bytes | int]
    ) -> tuple[Any, News]:
        # Each attempt has its own token: after a failover, a retry may extend another history.
        shared: list[bytes | int] = [*since, os.urandom(_TOKEN_SIZE), self.signer.secret, self._lifetime_ms]
        sent = time.monotonic()
        reply = await script.run(self._client, self._keys + keys, shared + args, self._wait_replicas)
        return reply[0], self._news(since, sent, reply)

    def _news(self, since: Position, sent: float, reply: Any) -> News:
        _, (seconds, microseconds), (head, secret, context_length, arm_length, checkpoint), entries = reply
        now = int(seconds) + int(microseconds) / 1e6
        # The store read its clock at some time between the sending and now.
        self._clock_offset = min(max(self._clock_offset, now - time.monotonic()), now - sent)
        if secret and secret != self.signer.secret:
            self.signer = Signer(self.config.name, secret)
        lengths = Lengths(int(context_length or 0), int(arm_length or 0))
        return News(since, sent, head or b"", lengths, checkpoint or b"", list(map(Entry._make, entries)))

    def _record_key(self, nonce: bytes) -> bytes:
        return self._prefix + b"d:" + nonce.hex().encode()

    def _claim_key(self, request_id: str) -> bytes:
        return (
            self._prefix + b"r:" + hashlib.blake2b(request_id.encode(), digest_size=16).hexdigest().encode()
        )
