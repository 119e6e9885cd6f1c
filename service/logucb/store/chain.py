"""Positions in a model's stream, and the one rule for following it.

Each entry has a random token and names the token before it. A reader that cannot link the next entry, or the
head, to its own token knows that the stream was trimmed past it, emptied, restored or rolled back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from logucb_core.vector_lengths import VectorLengths

TOKEN_SIZE = 12
FIRST_ID = b"0-1"
"""Comes before any id that Redis will give an entry, whatever its clock says."""


class Position(NamedTuple):
    """The last entry that a reader has applied. The default is the start of an empty stream."""

    entry_id: bytes = b"0-0"
    token: bytes = b""

    @property
    def order(self) -> tuple[int, ...]:
        """Milliseconds on the store's clock, and a sequence number."""
        return tuple(map(int, self.entry_id.split(b"-")))


class Entry(NamedTuple):
    entry_id: bytes
    previous: bytes
    token: bytes
    payload: bytes

    @property
    def position(self) -> Position:
        return Position(self.entry_id, self.token)


@dataclass(slots=True)
class StreamUpdate:
    """The part of every script's reply that keeps a replica current."""

    since: Position
    sent: float
    """When the script was sent, on `time.monotonic`. `head` covers every write acknowledged by then."""
    head: bytes
    """The token of the latest entry."""
    lengths: VectorLengths
    checkpoint: bytes
    """The token of the entry that the checkpoint ends with."""
    entries: list[Entry]
    """The entries after `since`, up to a bound on the reply's size."""

    def continuation(self, position: Position) -> tuple[list[Entry], bool]:
        """The entries that a reader at `position` should apply, and False if the chain breaks after them.

        The reader may have moved since it asked. If it is now outside this update, there is nothing to apply.
        """
        entries, token = self.entries, position.token
        if position != self.since:
            tokens = [entry.token for entry in entries]
            if token not in tokens:
                return [], True
            entries = entries[tokens.index(token) + 1 :]
        elif not entries:
            return [], token == self.head
        for count, entry in enumerate(entries):
            if entry.previous != token:
                return entries[:count], False
            token = entry.token
        return entries, True

    def past_gap(self, position: Position) -> StreamUpdate:
        """The rest of this update for a reader that gives up on missing entries, and moves to its `since`."""
        entries = [entry for entry in self.entries if entry.position.order > position.order]
        token = entries[0].previous if entries else self.head
        return replace(self, since=position._replace(token=token), entries=entries)
