"""Checks reward reports against their ids and stores them."""

import time
from collections.abc import Sequence
from contextlib import suppress

from logucb.engine.circuit_breaker import CircuitBreaker
from logucb.engine.errors import (
    NotFoundError,
    PreconditionError,
    StillRecordingError,
    UnavailableError,
    quoted,
)
from logucb.engine.meter import Expectation, Meter
from logucb.engine.micro_batcher import MicroBatcher
from logucb.replica.follower import Follower
from logucb.store import notes
from logucb.store.entries import CLICKED, HEADER, REPORTED, SHOWN, value_in
from logucb.store.ids import Ticket
from logucb.wire.values import RewardReport
from logucb_core.vector_lengths import VectorLengths

# How long after an unconfirmed answer its write may still land, in seconds.
_WRITE_MAY_LAND = 5.0


class RewardWriter(MicroBatcher[RewardReport, bool]):
    """A report's result is whether it was a duplicate."""

    def __init__(self, follower: Follower, breaker: CircuitBreaker, meter: Meter) -> None:
        super().__init__()
        self._breaker = breaker
        self._follower = follower
        self._store = follower.store
        self._meter = meter

    async def _process(self, items: Sequence[RewardReport]) -> Sequence[bool | Exception]:
        tickets = [self._store.signer.verify(report.id) for report in items]
        if None in tickets:
            # The id may be signed with a secret that another replica has only just stored.
            await self._breaker.call(lambda: self._follower.catch_up(time.monotonic()))
            tickets = [self._store.signer.verify(report.id) for report in items]
        now_ms = 1000 * self._store.now()
        timely = {i: ticket for i, ticket in enumerate(tickets) if ticket and now_ms <= ticket.expiry_ms}
        headers: dict[int, bytes] = {}
        if reports := [(ticket, items[i].click) for i, ticket in timely.items()]:
            headers = dict(zip(timely, await self._breaker.call(lambda: self._write(reports)), strict=True))
            now_ms = 1000 * self._store.now()
        refused = [ticket for i, ticket in enumerate(tickets) if ticket and not headers.get(i)]
        if late := [now_ms - ticket.expiry_ms for ticket in refused if now_ms > ticket.expiry_ms]:
            with suppress(UnavailableError):
                note = notes.LateNote(now_ms / 1000, len(late), max(late) / 1000)
                await self._breaker.call(lambda: self._note_lateness(note))
        return [
            _is_duplicate(header, report.click)
            if (header := headers.get(i))
            else self._refusal(report, ticket, now_ms)
            for i, (report, ticket) in enumerate(zip(items, tickets, strict=True))
        ]

    async def _write(self, reports: list[tuple[Ticket, bool]]) -> list[bytes]:
        headers, update = await self._store.report(self._follower.replica.position, reports)
        for header, (_, click) in zip(headers, reports, strict=True):
            if header:
                self._count(header, click)
        await self._follower.learn(update)
        return headers

    async def _note_lateness(self, note: notes.LateNote) -> None:
        """Tell every replica, so that each can warn of it."""
        position = self._follower.replica.position
        _, update = await self._store.append(position, notes.encode_late(note), VectorLengths())
        await self._follower.learn(update)

    def _count(self, header: bytes, click: bool) -> None:
        before, *_, click_rate = HEADER.unpack_from(header)
        value = value_in(header)
        self._meter.count("duplicate_rewards_total" if _is_duplicate(header, click) else "rewards_total")
        if not before & SHOWN:
            self._meter.stored_impressions(Expectation(1, click_rate, click_rate * value))
        if click and not before & CLICKED:
            self._meter.stored_click(value)

    def _refusal(self, report: RewardReport, ticket: Ticket | None, now_ms: float) -> Exception:
        if ticket and now_ms > ticket.expiry_ms:
            self._meter.count("late_rewards_total")
            late = (now_ms - ticket.expiry_ms) / 1000
            return PreconditionError(f"id has expired: its reward window closed {late:.1f} s ago")
        if ticket and not ticket.confirmed:
            age = self._store.config.reward_window - (ticket.expiry_ms - now_ms) / 1000
            if age < _WRITE_MAY_LAND:
                return StillRecordingError(
                    "id names a decision that may still be on its way to the store; retry"
                )
        self._meter.count("unknown_rewards_total")
        if ticket and ticket.confirmed and self._store.evicted_keys:
            return NotFoundError(
                "id is unknown: its decision was most likely evicted, as Redis ran out of memory"
            )
        if ticket:
            return NotFoundError("id is unknown: its decision was never recorded, or the store has lost it")
        return unknown_id(report.id)


def unknown_id(decision_id: str) -> NotFoundError:
    return NotFoundError(f"id {quoted(decision_id)} is unknown: this service did not give it out")


def _is_duplicate(header: bytes, click: bool) -> bool:
    return bool(header[0] & (CLICKED if click else REPORTED))
