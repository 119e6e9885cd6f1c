"""Reads a model's decision log, and joins its decisions with their outcomes."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from logucb.offline.export_format import ExportRecord
from logucb.store import entries, ids
from logucb.store.excerpts import Excerpt
from logucb.store.model_store import ModelStore
from logucb.store.scripts import Script

_READ = Script("export", flags="no-writes")
_EXPORTED = Script("exported", flags="allow-oom")
_OUTCOME = struct.Struct("<IB")  # a decision's offset in its record, and its flags


class LogPosition(NamedTuple):
    """The end of what has been read. The default is the start of any log."""

    entry_id: str = "0-0"
    decisions: int = 0
    """How many had been logged up to there."""


@dataclass(frozen=True, slots=True)
class ClosedGroup:
    """One entry of the log. Its reward window has closed, so nothing in it can change."""

    model: str
    signer: ids.Signer
    end: LogPosition
    count: int
    nonce: bytes
    excerpt: bytes
    outcomes: bytes | None

    def records(self) -> Iterator[ExportRecord]:
        """Its impressions, without retries and deferred decisions that never counted.

        Raises `StateError` for a newer format, and `ValueError` for damage.
        """
        if self.outcomes is None or len(self.outcomes) % _OUTCOME.size:
            raise ValueError("the outcomes of the logged decisions are missing or damaged")
        latest = dict(_OUTCOME.iter_unpack(self.outcomes))
        excerpt = Excerpt.from_bytes(self.excerpt)
        for item, (context, arms) in excerpt.requests():
            names, worth = item.ids(self.signer, self.nonce), excerpt.values_of(item)
            list_id, values = names[0] if len(names) > 1 else None, None if worth is None else worth.tolist()
            for name, placed in zip(names, item.placements(), strict=True):
                flags = latest.get(placed.offset, 0 if item.deferred else entries.SHOWN)
                if flags & entries.SHOWN:
                    record = ExportRecord(
                        self.model,
                        name,
                        item.time,
                        context,
                        arms,
                        placed.shown,
                        placed.probability,
                        bool(flags & entries.CLICKED),
                        item.weight,
                        placed.choice,
                        placed.choice_probability,
                    )
                    yield record.at(placed.position, list_id, values) if list_id or values else record


async def read_closed(store: ModelStore, after: LogPosition) -> tuple[list[ClosedGroup], float, float | None]:
    """The next groups whose windows have closed, the store's time, and when the group after them closes.

    The last is None if no group follows. Raises `StoreError`.
    """
    keys, model = list(map(store.key, ("meta", "log", "log:outcomes"))), store.config.name
    secret, found, now_ms, next_ms = await _READ.run(store.client, keys, [after.entry_id.encode()])
    signer, groups = ids.Signer(model, secret or b""), []
    for entry_id, first, count, nonce, excerpt, outcomes in found:
        end = LogPosition(entry_id.decode(), int(first) + int(count))
        groups.append(
            ClosedGroup(model, signer, end, int(count), bytes.fromhex(nonce.decode()), excerpt, outcomes)
        )
    return groups, now_ms / 1000, int(next_ms) / 1000 if next_ms else None


async def mark_exported(store: ModelStore, place: LogPosition) -> None:
    """From now on, the cap does not count what it evicts before this place as dropped."""
    await _EXPORTED.run(store.client, [store.key("log"), store.key("log:totals")], [place.entry_id.encode()])
