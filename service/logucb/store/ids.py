"""Decision ids: the model's name, a dot, and a signed ticket that says where the decision is stored."""

import binascii
import hashlib
import hmac
import re
import struct
from typing import NamedTuple

from logucb.store.entries import LIST_HEADER

_TICKET = struct.Struct("<B12sIQ")
TICKET_SIZE = _TICKET.size
NONCE_SIZE = 12
_SIGNATURE_SIZE = 14
# The first byte is the format's version; the top bit marks an id that was handed out unconfirmed.
_SINGLE, _LIST, _UNCONFIRMED = 0x01, 0x02, 0x80
# A placement's id has its list's ticket, one character for its position, and a signature of its own.
_TICKET_CHARACTERS, _SIGNATURE_CHARACTERS, _SIGNATURE_BYTES = 34, 17, 13
_POSITIONS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
_PLACEMENTS = [
    (mark, slice(_SIGNATURE_CHARACTERS * position, _SIGNATURE_CHARACTERS * (position + 1)))
    for position, mark in enumerate(_POSITIONS)
]
# 39 bytes fill 52 characters exactly, so an id has one spelling.
_SPELLING = re.compile(r"[A-Za-z0-9_-]{52}")
_TO_URL, _FROM_URL = bytes.maketrans(b"+/", b"-_"), bytes.maketrans(b"-_", b"+/")


class Ticket(NamedTuple):
    """Where a decision is stored."""

    record: bytes
    """The random name of its record."""
    offset: int
    expiry_ms: int
    """When its reward window closes, on the store's clock."""
    confirmed: bool
    """False if the caller was answered while the record was still being written."""


def pack_ticket(record: bytes, offset: int, expiry_ms: int, listed: bool = False) -> bytes:
    """`listed` is for a decision that is stored as a list. Its one ticket covers all of its placements."""
    return _TICKET.pack(_LIST if listed else _SINGLE, record, offset, expiry_ms)


def is_listed(ticket: bytes) -> bool:
    return ticket[0] & ~_UNCONFIRMED == _LIST


def locate(ticket: bytes) -> tuple[int, int]:
    """A packed ticket's offset and expiry."""
    return _TICKET.unpack(ticket)[2:]


def unconfirmed(ticket: bytes) -> bytes:
    return bytes([ticket[0] | _UNCONFIRMED]) + ticket[1:]


def model_of(decision_id: str) -> str:
    """The model that an id names. The id is not verified."""
    return decision_id.rpartition(".")[0]


class Signer:
    """Turns one model's tickets into ids and back, under the secret that its replicas share."""

    def __init__(self, model: str, secret: bytes) -> None:
        self.secret = secret
        self._prefix = f"{model}."
        key = hashlib.blake2b(secret).digest()
        self._mac = hashlib.blake2b(self._prefix.encode(), key=key, digest_size=_SIGNATURE_SIZE)
        self._list_mac = hashlib.shake_256(key + self._prefix.encode())

    def sign(self, ticket: bytes) -> str:
        text = binascii.b2a_base64(ticket + self._signature(ticket), newline=False)
        return self._prefix + text.translate(_TO_URL).decode()

    def sign_placements(self, ticket: bytes, count: int) -> list[str]:
        """The ids of a decision's first `count` placements.

        One hash of any length gives all of their signatures, and none can be told from the others.
        """
        if not is_listed(ticket):
            return [self.sign(ticket)]
        mac = self._list_mac.copy()
        mac.update(ticket)
        # Two bytes of padding start the signatures at a whole character.
        data = ticket + b"\0\0" + mac.digest(_SIGNATURE_BYTES * count)
        text = binascii.b2a_base64(data, newline=False).translate(_TO_URL).decode()
        start, signatures = self._prefix + text[:_TICKET_CHARACTERS], text[_TICKET_CHARACTERS + 2 :]
        return [f"{start}{mark}{signatures[part]}" for mark, part in _PLACEMENTS[:count]]

    def verify(self, decision_id: str) -> Ticket | None:
        """The id's ticket, or None if this model never gave it out."""
        if not (decision_id.startswith(self._prefix) and _SPELLING.fullmatch(decision_id, len(self._prefix))):
            return None
        data = binascii.a2b_base64(decision_id[len(self._prefix) :].encode().translate(_FROM_URL))
        kind, record, offset, expiry_ms = _TICKET.unpack_from(data)
        ticket = data[:TICKET_SIZE]
        if is_listed(ticket):
            position = _POSITIONS.index(decision_id[len(self._prefix) + _TICKET_CHARACTERS])
            expected = self.sign_placements(ticket, position + 1)[-1]
            genuine = hmac.compare_digest(expected.encode(), decision_id.encode())
            offset += position * LIST_HEADER.size
        else:
            signed = hmac.compare_digest(self._signature(ticket), data[TICKET_SIZE:])
            genuine = signed and kind & ~_UNCONFIRMED == _SINGLE
        return Ticket(record, offset, expiry_ms, kind < _UNCONFIRMED) if genuine else None

    def _signature(self, ticket: bytes) -> bytes:
        mac = self._mac.copy()
        mac.update(ticket)
        return mac.digest()
