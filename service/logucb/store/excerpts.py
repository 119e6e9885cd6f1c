"""Some of a group's decisions in full, with every candidate: what export and challengers need.

The stored form is a version byte and then MessagePack. Features stay the bytes that they arrived as.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import msgspec
import numpy as np

from logucb.cache import Cache
from logucb.store import ids
from logucb.store.entries import LIST_HEADER
from logucb.wire.features import SINGLE, assemble_arms, decode_features, decoded_size
from logucb_core import MAX_POSITIONS, Arms, StateError
from logucb_core.arrays import Floats
from logucb_core.features import Request

_VERSION = b"\x03"
# The fields of a decision before version 3.
_FIRST_FIELDS = 11
DOUBLE = np.dtype("<f8")


class StoredArms(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """One list of candidates, which any number of an excerpt's decisions may share."""

    ids: tuple[str, ...]
    features: tuple[bytes, ...]
    """One for each arm, or none when no arm has any or `vectors` is set."""
    vectors: bytes
    """A row of little-endian 32-bit floats for each arm."""

    @property
    def size(self) -> int:
        """About how many bytes it is stored in."""
        return len("".join(self.ids)) + sum(map(len, self.features)) + len(self.vectors) + 4 * len(self.ids)


class StoredPlacement(NamedTuple):
    """One impression of a decision. The fields mean what those of `StoredDecision` do."""

    offset: int
    position: int
    shown: int
    probability: float | None
    """The chance that the shown arm had of being at this position."""
    choice: int | None
    choice_probability: float | None


class StoredDecision(msgspec.Struct, array_like=True, gc=False):
    """One request's answer. For a list, `offset` to `choice_probability` are those of its first position."""

    offset: int
    """Of its item in the group's record."""
    time: float
    expiry_ms: int
    context: bytes
    arms: int
    """Which of the excerpt's lists holds its candidates."""
    shown: int
    probability: float | None
    choice: int | None
    """With `choice_probability`: the model's own choice, when another system served."""
    choice_probability: float | None
    deferred: bool
    weight: float
    values: int | None = None
    """Which of the excerpt's `values` its candidates had, if any had a value."""
    later_shown: Sequence[int] = ()
    """This and the next three have an item for each position after the first."""
    later_probabilities: Sequence[float | None] = ()
    later_choices: Sequence[int] = ()
    """This and the next are empty unless another system served."""
    later_choice_probabilities: Sequence[float] = ()

    @property
    def positions(self) -> int:
        return 1 + len(self.later_shown)

    def placements(self) -> list[StoredPlacement]:
        """Its impressions, first position first. A decision for one arm has one."""
        own = self.shown, self.probability, self.choice, self.choice_probability
        choices = self.later_choices or repeat(None), self.later_choice_probabilities or repeat(None)
        rows = own, *zip(self.later_shown, self.later_probabilities, *choices, strict=False)
        return [StoredPlacement(self.offset + i * LIST_HEADER.size, i, *row) for i, row in enumerate(rows)]

    def ids(self, signer: ids.Signer, nonce: bytes) -> list[str]:
        """The ids that the caller got for its placements. `nonce` is its group's."""
        listed = self.values is not None or bool(self.later_shown)
        ticket = ids.pack_ticket(nonce, self.offset, self.expiry_ms, listed)
        return signer.sign_placements(ticket, self.positions)


class Excerpt(msgspec.Struct, array_like=True):
    arms: list[StoredArms] = []
    decisions: list[StoredDecision] = []
    values: list[bytes] = []
    """Each is a little-endian 64-bit float for each candidate. Any number of decisions may share one."""

    def to_bytes(self, version: int = 1) -> bytes:
        """Empty when it has no decisions. The versions are those of a payload."""
        if not self.decisions:
            return b""
        if version >= _VERSION[0]:
            return bytes([version]) + _ENCODER.encode(self)
        decisions = [msgspec.structs.astuple(item)[:_FIRST_FIELDS] for item in self.decisions]
        return bytes([version]) + _ENCODER.encode((self.arms, decisions))

    @staticmethod
    def from_bytes(data: bytes) -> Excerpt:
        """Raise `StateError` for a newer format, and `ValueError` for damage."""
        if data[:1] > _VERSION:
            raise StateError(
                f"decisions are logged in format version {data[0]}, and this logucb reads versions 1 to "
                f"{_VERSION[0]}; upgrade logucb"
            )
        try:
            excerpt = _DECODER.decode(memoryview(data)[1:])
        except msgspec.DecodeError as error:
            raise ValueError(f"the logged decisions are damaged: {error}") from None
        for item in excerpt.decisions:
            count = len(excerpt.arms[item.arms].ids) if 0 <= item.arms < len(excerpt.arms) else 0
            named = item.shown, item.choice or 0, *item.later_shown, *item.later_choices
            if min(named) < 0 or max(named) >= count:
                raise ValueError("the logged decisions are damaged: one names an arm that it has not")
            if not excerpt._is_whole(item, count):
                raise ValueError("the logged decisions are damaged: the parts of one do not agree")
        if not all(map(_are_values, excerpt.values)):
            raise ValueError("the logged decisions are damaged: a value is negative or not finite")
        return excerpt

    def _is_whole(self, item: StoredDecision, candidates: int) -> bool:
        later = len(item.later_shown)
        choices = 0 if item.choice is None else later
        sizes = map(len, (item.later_probabilities, item.later_choices, item.later_choice_probabilities))
        if tuple(sizes) != (later, choices, choices) or later >= min(candidates, MAX_POSITIONS):
            return False
        return item.values is None or (
            0 <= item.values < len(self.values)
            and len(self.values[item.values]) == candidates * DOUBLE.itemsize
        )

    def values_of(self, item: StoredDecision) -> Floats | None:
        """The value of each of the decision's candidates, or None if none had one."""
        return None if item.values is None else np.frombuffer(self.values[item.values], DOUBLE)

    def requests(self) -> Iterator[tuple[StoredDecision, Request]]:
        """Each decision with its context and candidates. Features that are damaged raise `ValueError`."""
        for item in self.decisions:
            yield item, (decode_features(item.context), _opened(self.arms[item.arms]))


_ENCODER = msgspec.msgpack.Encoder()
_DECODER = msgspec.msgpack.Decoder(Excerpt)
# Scoring and writing are both much faster when repeated candidates are the same object.
_arms: Cache[StoredArms, Arms] = Cache(32 << 20)


def _are_values(stored: bytes) -> bool:
    values = np.frombuffer(stored, DOUBLE, len(stored) // DOUBLE.itemsize)
    return bool(((values >= 0) & (values < np.inf)).all())


def _opened(stored: StoredArms) -> Arms:
    if stored.vectors:
        return Arms(stored.ids, vectors=np.frombuffer(stored.vectors, SINGLE).reshape(len(stored.ids), -1))
    if known := _arms.get(stored):
        return known
    arms = assemble_arms(stored.ids, list(map(decode_features, stored.features)))
    return _arms.put(stored, arms, decoded_size(stored.size) + decoded_size(0) * len(stored.features))
