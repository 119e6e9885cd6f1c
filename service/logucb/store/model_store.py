"""One model's keys in Redis, and every operation on them. Each is atomic, and safe to repeat."""

import hashlib
import os
import struct
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from logucb.config import ModelConfig
from logucb.store import entries
from logucb.store.chain import TOKEN_SIZE, Entry, Position, StreamUpdate
from logucb.store.checkpoint import FINGERPRINT_SIZE
from logucb.store.connection import RedisClient
from logucb.store.evictions import evicted_keys
from logucb.store.ids import Signer, Ticket
from logucb.store.sampling import Sampler
from logucb.store.scorecards import sums_id
from logucb.store.scripts import Script, StoreError, translating
from logucb_core.vector_lengths import VectorLengths

_READ = Script("shared", "read", flags="no-writes")
_APPEND = Script("shared", "items", "sums", "evidence", "append")
_REWARD = Script("shared", "items", "sums", "notes", "reward")
_RESET_ARM = Script("shared", "reset_arm")
# Trimming frees memory, so it must work when there is none left.
_CHECKPOINT = Script("checkpoint", flags="allow-oom")
_UPLOAD = Script("upload", flags="allow-oom")

_REPORT = struct.Struct("<IIBQ")
_COUNTS = struct.Struct("<II")
_UPLOAD_PIECE = 1 << 20
# An upload that gets no further piece is dropped after this many seconds.
_UPLOAD_LIFETIME = 120
# How long decisions wait for challengers, in seconds. Another replica takes over well within it.
_FEED_LIFETIME = 30
# How long the request id of an arm's reset is remembered, in seconds.
_ARM_RESET_LIFETIME = 600


def key_prefix(model: str) -> bytes:
    return f"logucb:v1:{{{model}}}:".encode()


class Stamp(NamedTuple):
    """Two random tokens, which are empty until a model is first changed while it is served."""

    epoch: bytes = b""
    """Replaced by a reset or a delete."""
    revision: bytes = b""
    """Replaced by those, and by any change of settings."""


class SupersededError(StoreError):
    """The model is no longer in the caller's epoch. Nothing was written."""

    def __init__(self, model: str) -> None:
        super().__init__(f"model {model!r} was reset or deleted meanwhile")
        self.model = model


class Evidence(NamedTuple):
    """What is kept of a group of decisions for judging policies."""

    decisions: int
    """This and `logged` count each placement of a list."""
    logged: int
    log: bytes
    """An excerpt for the decision log. It may be empty, as may the next two."""
    feed: bytes
    """An excerpt for challengers."""
    scorecard: bytes
    """The model's own, for the decisions that another system served."""


class Record(NamedTuple):
    """What is stored beside a stream entry that holds a group of decisions."""

    nonce: bytes
    expiry_ms: int
    idempotency_records: Sequence[tuple[str, bytes]]
    """Each request id with its encoded answers."""
    evidence: Evidence | None = None
    thinned: bytes = b""
    """What the stream gets in place of the payload, if anything. A repeated request id sets it aside."""


class ModelStore:
    """Every method may raise `StoreError`. Those that take a position also return what came after it.

    It serves one epoch of the model, and saves checkpoints for one revision: those of `stamp`, or else those
    that it first meets.
    """

    def __init__(
        self, client: RedisClient, config: ModelConfig, wait_replicas: int = 0, stamp: Stamp | None = None
    ) -> None:
        self.config = config
        self.stamp = stamp
        self.superseded = False
        """Whether it has met another epoch."""
        self.signer = Signer(config.name, os.urandom(32))
        """Signs with the stored secret or, until there is one, with the one that the first write stores."""
        self.client = client
        self.evicted_keys = 0
        """How many keys Redis had evicted since it started, when a report last found no decision."""
        self.log_sampler = log = Sampler(config.log_max_bytes, config.reward_window, config.log_sample_rate)
        self.feed_sampler = feed = Sampler(config.challenger_buffer, _FEED_LIFETIME)
        self._wait_replicas = wait_replicas
        self._lifetime_ms = round(1000 * (config.lifetime or 0))
        self._prefix = key_prefix(config.name)
        self._keys = [self._prefix + name for name in (b"meta", b"events", b"checkpoint")]
        self._evidence_keys = list(map(self.key, ("shadow", "log", "log:totals", "log:outcomes", "feed")))
        self._outcome_keys = list(map(self.key, ("shadow", "log:outcomes")))
        debts = log.repayment, log.longest_debt, feed.repayment, feed.longest_debt
        sums = " ".join(sums_id(config.settings, policy) for policy in (None, *config.challengers.values()))
        self._evidence_terms = struct.pack("<5dI", log.cap, *debts, 1000 * _FEED_LIFETIME) + sums.encode()
        self._clock_offset = time.time() - time.monotonic()

    @property
    def epoch(self) -> bytes:
        return self.stamp.epoch if self.stamp else b""

    def key(self, name: str) -> bytes:
        """The full name of one of the model's keys."""
        return self._prefix + name.encode()

    def group_keys(self, nonce: bytes) -> tuple[bytes, bytes]:
        """The keys of a group's record and of its scorecards."""
        name = nonce.hex().encode()
        return self._prefix + b"d:" + name, self._prefix + b"s:" + name

    def now(self) -> float:
        """The store's clock, which all replicas share, in seconds since 1970."""
        return time.monotonic() + self._clock_offset

    async def command(self, name: str, *args: bytes | str | int) -> Any:
        """The reply to one plain Redis command."""
        with translating():
            return await self.client.execute_command(name, *args)  # type: ignore[no-untyped-call]

    async def read(self, since: Position) -> StreamUpdate:
        sent = time.monotonic()
        return self._stream_update(since, sent, await _READ.run(self.client, self._keys, since))

    async def append(
        self, since: Position, payload: bytes, lengths: VectorLengths, record: Record | None = None
    ) -> tuple[dict[int, bytes] | None, StreamUpdate]:
        """Add an entry, and fix the vector lengths that it uses. With a record, a repeat adds nothing.

        The result is None, with nothing written, if other lengths are already fixed. Otherwise it holds, by
        index, the idempotency records that already existed; the new decisions under those do not count.
        """
        keys: list[bytes] = []
        args: list[bytes | int] = [payload, *lengths, record.expiry_ms if record else 0]
        if record:
            keys = [*self.group_keys(record.nonce), *self._evidence_keys]
            keys += [self._idempotency_key(name) for name, _ in record.idempotency_records]
            kept = record.evidence
            args += [_COUNTS.pack(*kept[:2]) + self._evidence_terms, *kept[2:]] if kept else [b""] * 4
            args.append(record.thinned)
            args += [answers for _, answers in record.idempotency_records]
        result, update = await self._write(_APPEND, since, keys, args)
        if result == 0:
            return None, update
        earlier, debts = result
        for sampler, debt in zip((self.log_sampler, self.feed_sampler), debts, strict=True):
            if debt:
                sampler.set_debt(float(debt))
        return dict(earlier), update

    async def report(
        self, since: Position, reports: Sequence[tuple[Ticket, bool]]
    ) -> tuple[list[bytes], StreamUpdate]:
        """Apply rewards. The result has each decision's header before its report, or b"" if refused."""
        indices: dict[bytes, int] = {}
        packed = [
            _REPORT.pack(
                indices.setdefault(ticket.record, len(indices)), ticket.offset, click, ticket.expiry_ms
            )
            for ticket, click in reports
        ]
        keys = self._outcome_keys + [key for nonce in indices for key in self.group_keys(nonce)]
        headers, update = await self._write(_REWARD, since, keys, [b"".join(packed)])
        if not all(headers):
            self.evicted_keys = await evicted_keys(self.client, self._keys[0])
        return headers, update

    async def reset_arm(self, since: Position, arm_id: str, request_id: str) -> StreamUpdate:
        """Add an entry that resets an arm, unless this request has."""
        keys = [self._idempotency_key(f"arm:{len(arm_id)}:{arm_id}{request_id}")]
        _, update = await self._write(
            _RESET_ARM, since, keys, [entries.encode_arm_reset(arm_id), _ARM_RESET_LIFETIME]
        )
        return update

    async def load_checkpoint(self) -> bytes | None:
        data: bytes | None = await self.command("GET", self._keys[2])
        return data

    async def save_checkpoint(
        self, position: Position, data: bytes, old_position: Position, old: bytes
    ) -> bool:
        """Replace the checkpoint `old`, unless it has changed or `position` is not in the stream.

        Entries from `old_position` on are kept, so that a replica which is a little behind need not reload.
        """
        upload = [await self._upload(data)] if len(data) > _UPLOAD_PIECE else []
        args: list[bytes | int] = [
            *position,
            len(data) if upload else data,
            old[:FINGERPRINT_SIZE],
            old_position.entry_id,
        ]
        args += [FINGERPRINT_SIZE, self._lifetime_ms, self.stamp.revision if self.stamp else b""]
        return bool(await _CHECKPOINT.run(self.client, self._keys + upload, args))

    async def _upload(self, data: bytes) -> bytes:
        """Write a large value in pieces, between which Redis serves others, and return its temporary key."""
        key = self.key(f"upload:{os.urandom(TOKEN_SIZE).hex()}")
        for at in range(0, len(data), _UPLOAD_PIECE):
            if not await _UPLOAD.run(
                self.client, [key], [at, data[at : at + _UPLOAD_PIECE], _UPLOAD_LIFETIME]
            ):
                raise StoreError("Redis lost the start of a checkpoint, by eviction or a failover")
        return key

    async def _write(
        self, script: Script, since: Position, keys: list[bytes], args: list[bytes | int]
    ) -> tuple[Any, StreamUpdate]:
        args, sent = self._write_arguments(since, args), time.monotonic()
        reply = await script.run(self.client, self._keys + keys, args, self._wait_replicas)
        return reply[0], self._stream_update(since, sent, reply)

    def _write_arguments(self, since: Position, own: list[bytes | int]) -> list[bytes | int]:
        """A script's own arguments, among those of lua/shared.lua."""
        # Each attempt has its own token: after a failover, a retry may extend another history.
        token, epoch = os.urandom(TOKEN_SIZE), self.stamp.epoch if self.stamp else b"*"
        return [*since, token, self.signer.secret, self._lifetime_ms, *own, epoch]

    def _stream_update(self, since: Position, sent: float, reply: Any) -> StreamUpdate:
        _, (seconds, microseconds), state, found = reply
        head, secret, context_length, arm_length, checkpoint, epoch, revision = state
        self.stamp = self.stamp or Stamp(epoch or b"", revision or b"")
        if (epoch or b"") != self.stamp.epoch:
            self.superseded = True
            raise SupersededError(self.config.name)
        now = int(seconds) + int(microseconds) / 1e6
        # The store read its clock at some time between the sending and now.
        self._clock_offset = min(max(self._clock_offset, now - time.monotonic()), now - sent)
        if secret and secret != self.signer.secret:
            self.signer = Signer(self.config.name, secret)
        lengths = VectorLengths(int(context_length or 0), int(arm_length or 0))
        return StreamUpdate(
            since, sent, head or b"", lengths, checkpoint or b"", list(map(Entry._make, found))
        )

    def _idempotency_key(self, request_id: str) -> bytes:
        """With the epoch in it, an id that was used before a reset is new again."""
        digest = hashlib.blake2b(self.epoch + request_id.encode(), digest_size=16)
        return self._prefix + b"r:" + digest.hexdigest().encode()
