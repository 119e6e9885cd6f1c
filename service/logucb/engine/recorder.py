"""Writes decisions to the store by group commit: those made during one write all go in the next."""

import asyncio
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from logucb.engine import waiting
from logucb.engine.choices import Choice
from logucb.engine.evidence import EvidenceCollector
from logucb.engine.meter import Expectation, Meter
from logucb.engine.notetaker import Notetaker
from logucb.engine.thinning import ThinnedEntry, Thinning
from logucb.replica.follower import Follower
from logucb.replica.model_thread import short_job_factor
from logucb.store import entries
from logucb.store.idempotency import StoredAnswer, decode_answers, encode_answers
from logucb.store.ids import NONCE_SIZE, pack_ticket
from logucb.store.model_store import ModelStore, Record
from logucb.store.scripts import ConnectionLostError, StoreError
from logucb.wire.features import arm_blob, is_version_2
from logucb.wire.responses import encode_answer
from logucb.wire.values import IdempotencyKey
from logucb_core.vector_lengths import VectorLengths

# Bounds what piles up behind a write that hangs, and the size of one stream entry.
_MAX_BYTES = 32 << 20
_BYTES_FOR_EACH_KEY = 500
# A group of up to this size is encoded in a few milliseconds.
_SMALL_GROUP = 256 << 10

# Redis serves nobody else while a script runs, and takes about 10 ms over a write of this many bytes.
_WRITE_BYTES = 2 << 20
# What a decision, each of its candidates in the decision log, and a request id cost Redis, as bytes.
_DECISION_COST, _CANDIDATE_COST, _KEY_COST = 500, 8, 4000


def split_into_writes(choices: Sequence[Choice]) -> list[Sequence[Choice]]:
    """Consecutive parts that are each quick to store. Choices that share a request id stay in one part."""
    last = {choice.selection.idempotency_key: index for index, choice in enumerate(choices)}
    parts, start, size, joined_until = [], 0, 0, 0
    for index, choice in enumerate(choices):
        if size >= _WRITE_BYTES and index > joined_until:
            parts.append(choices[start:index])
            start, size = index, 0
        selection, candidates = choice.selection, choice.offer.candidates
        size += _DECISION_COST * len(choice.shown) + len(selection.context_blob)
        size += _CANDIDATE_COST * len(candidates.arms.ids) * (1 if choice.offer.values is None else 2)
        if blobs := candidates.blobs:
            size += sum([len(blobs[shown]) for shown in choice.shown])
        if key := selection.idempotency_key:
            size += _KEY_COST if last[key] == index else 0
            joined_until = max(joined_until, last[key])
    return [*parts, choices[start:]]


class WriteStatus(Enum):
    STORED = auto()
    FAILED = auto()
    """It may have been stored all the same."""
    LENGTHS_DIFFER = auto()
    """Another replica fixed other vector lengths first. Nothing was stored."""


@dataclass(slots=True)
class _IdempotencyRecord:
    expiry_ms: int
    answers: list[tuple[int, bytes, bytes]] = field(default_factory=list)
    expected: Expectation = field(default_factory=Expectation)
    version: int = 1


class Group:
    """Decisions that are written together, as one record and one stream entry."""

    def __init__(self, store: ModelStore, loop: asyncio.AbstractEventLoop, thinning: Thinning | None) -> None:
        self._thinned = thinning and ThinnedEntry(thinning)
        self.collector = EvidenceCollector(store)
        self._notetaker = Notetaker(store.config.settings)
        self.status: asyncio.Future[WriteStatus] = loop.create_future()
        self.first_answers: Mapping[IdempotencyKey | None, Mapping[int, StoredAnswer]] = {}
        """Once stored: for each key that had been used before, its first answers by place in the batch."""
        self.lengths = VectorLengths()
        self.nonce = os.urandom(NONCE_SIZE)
        self.payload = bytearray(entries.VERSION)
        self.expiry_ms = 0
        self.keyed: dict[IdempotencyKey, _IdempotencyRecord] = {}
        self.expected = Expectation()
        """Of the impressions that have no idempotency key."""
        self._keyed_bytes = 0

    @property
    def size(self) -> int:
        """About how many bytes it is stored in, without its evidence."""
        return len(self.payload) + self._keyed_bytes

    def record(self) -> Record:
        """Call it once, when nothing more will be added. It completes the payload."""
        self.payload += self._notetaker.item()
        keyed = [
            (key.name, encode_answers(r.answers, r.expiry_ms, r.version)) for key, r in self.keyed.items()
        ]
        thinned = self._thinned.payload(self._notetaker.item(with_weights=False)) if self._thinned else b""
        return Record(self.nonce, self.expiry_ms, keyed, self.collector.evidence(), thinned)

    def add(self, choices: Sequence[Choice], now: float, window: float, *, declared: bool = False) -> None:
        """Add as many of the choices as there is room for, and give those their tickets.

        `declared` is whether the model has declarations.
        """
        payload, expiry_ms = self.payload, round(1000 * (now + window))
        version = max(payload[0], 2 if declared else 1)
        for choice in choices:
            if len(payload) + self._keyed_bytes >= _MAX_BYTES:
                break
            selection, offer, shown, listed = choice.selection, choice.offer, choice.shown, choice.listed
            candidates, context, rates = offer.candidates, selection.context_blob, choice.click_rates
            flags = (entries.SERVED if offer.served else 0) | (0 if selection.deferred else entries.SHOWN)
            self.expiry_ms = expiry_ms
            choice.ticket = pack_ticket(self.nonce, len(payload), expiry_ms, listed)
            self._notetaker.add(choice, len(payload), now)
            values = None if offer.values is None else list(map(offer.values.item, shown))
            if listed:
                names = list(map(candidates.arms.ids.__getitem__, shown))
                arms = [arm_blob(candidates, index) for index in shown]
                payload += entries.encode_list(flags, context, now, names, arms, rates, values)
                version = 3
            else:
                index, named = shown[0], candidates.arms.named
                arm_id, arm = candidates.arms.ids[index], arm_blob(candidates, index)
                payload += entries.encode_item(flags, arm_id, context, arm, now, rates[0])
                if is_version_2(selection.context) or (named and is_version_2(named[index])):
                    version = max(version, 2)
            key = selection.idempotency_key
            expected = self._keep_answer(key, choice, now, window) if key else self.expected
            if not selection.deferred:
                expected.add(rates, values)
        payload[0] = version
        self.collector.add(choices, payload, now)
        if self._thinned:
            self._thinned.add([choice for choice in choices if choice.ticket], now)

    def _keep_answer(self, key: IdempotencyKey, choice: Choice, now: float, window: float) -> Expectation:
        """Keep the answer for retries. What is added to the result counts only if the key is new."""
        if (record := self.keyed.get(key)) is None:
            lifetime = min(window, key.lifetime or window)
            record = self.keyed[key] = _IdempotencyRecord(round(1000 * (now + lifetime)))
        answer, encoded = choice.answer, encode_answer(choice.answer)
        assert choice.ticket
        record.answers.append((choice.selection.batch_index, choice.ticket, encoded))
        if answer.ranking or answer.value is not None:
            record.version = 2
        self._keyed_bytes += len(encoded) + _BYTES_FOR_EACH_KEY
        return record.expected


class Recorder:
    """A write goes on in the background if its callers stop waiting."""

    def __init__(self, follower: Follower, meter: Meter) -> None:
        self._follower = follower
        self._meter = meter
        self._loop = asyncio.get_running_loop()
        self._thinning = Thinning()
        self._open: Group | None = None
        self._writer: asyncio.Task[None] | None = None

    def group(self) -> Group:
        """The group to add to. Call it in a job of the model's thread, and `write_soon` after that job."""
        if self._open is None:
            self._open = Group(self._follower.store, self._loop, self._thinning_if_busy())
        return self._open

    def write_soon(self) -> None:
        """Have the open group written, once no other write is under way."""
        if self._open and not self._writer:
            self._writer = waiting.start(self._write_all())

    async def flush(self) -> None:
        if self._writer:
            await asyncio.shield(self._writer)

    def _thinning_if_busy(self) -> Thinning | None:
        store, replica = self._follower.store, self._follower.replica
        if not store.config.may_thin:
            return None
        periods, now = replica.history.periods, store.now()
        # An older release would stop at a thinned entry, so none is written during a rolling upgrade.
        if periods.decision_rate(now) <= store.config.thin_above or periods.has_older_writer(now):
            return None
        self._thinning.follow(replica, now)
        return self._thinning

    async def _write_all(self) -> None:
        while self._open:
            group, status = await self._follower.thread.run(self._close, long=False), WriteStatus.FAILED
            try:
                status = await self._write(group)
            except Exception as error:
                self._meter.fault(error if isinstance(error, StoreError) else StoreError(repr(error)))
            group.status.set_result(status)
        self._writer = None

    def _close(self) -> Group:
        group, self._open = self.group(), None
        return group

    async def _write(self, group: Group) -> WriteStatus:
        follower, keys = self._follower, list(group.keyed)
        long = group.size + group.collector.size > _SMALL_GROUP * short_job_factor()
        record = await follower.thread.run(group.record, long=long)
        write = bytes(group.payload), group.lengths, record
        try:
            earlier, update = await follower.store.append(follower.replica.position, *write)
        except ConnectionLostError:
            earlier, update = await follower.store.append(follower.replica.position, *write)
        await follower.learn(update)
        if earlier is None:
            return WriteStatus.LENGTHS_DIFFER
        if earlier:
            group.first_answers = await follower.thread.run(
                lambda: {keys[index]: decode_answers(stored) for index, stored in earlier.items()}, long=long
            )
        self._meter.stored_impressions(group.expected)
        for key, own in group.keyed.items():
            if key not in group.first_answers:
                self._meter.stored_impressions(own.expected)
        return WriteStatus.STORED
