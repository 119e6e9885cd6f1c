"""Tells whether a model still holds a decision that it once served.

A restore drops the decisions made since the snapshot, and gives the model a new secret. So that an export
can bring back just those, the model remembers each earlier secret and the period that it kept from it.
A reset drops them all, and starts a new period.
"""

import math
from collections.abc import Mapping

import msgspec
from msgspec import field

from logucb.store.ids import Signer
from logucb_core import StateError


class SigningPeriod(msgspec.Struct, frozen=True):
    """A period, on the store's clock, in which the model signed with one secret."""

    secret: bytes = field(name="secret")
    start: float = field(name="start")
    end: float = field(name="end")


def signing_periods(meta: Mapping[bytes, bytes], now: float) -> list[SigningPeriod]:
    """From the fields of a model's `meta`. The last, if the model has a secret, ends `now`."""
    try:
        periods = msgspec.json.decode(meta.get(b"lineage", b"[]"), type=list[SigningPeriod])
        start = float(meta.get(b"restored", 0))
    except (msgspec.DecodeError, ValueError) as error:
        raise StateError(f"the record of earlier restores is damaged: {error}") from None
    return [*periods, SigningPeriod(meta[b"secret"], start, now)] if b"secret" in meta else periods


class Lineage:
    def __init__(self, model: str, meta: Mapping[bytes, bytes]) -> None:
        self._periods = signing_periods(meta, math.inf)
        self._signers = [Signer(model, period.secret) for period in reversed(self._periods)]

    def holds(self, decision_id: str, time: float) -> bool:
        """Whether the model issued this id, at a time that no restore or reset has discarded."""
        return any(signer.verify(decision_id) for signer in self._signers) and any(
            period.start <= time <= period.end for period in self._periods
        )
