"""The idempotency record of a `request_id`: its first answers, for retries. lua/append.lua reads it too."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from logucb.store.ids import TICKET_SIZE
from logucb_core import StateError

# Version 2 is for an answer that has a ranking or a value.
_VERSION = 2
_HEAD = struct.Struct("<BQ")  # version, expiry in milliseconds
_ANSWER = struct.Struct(f"<II{TICKET_SIZE}s")  # index in the batch, size of the response, ticket


class StoredAnswer(NamedTuple):
    ticket: bytes
    encoded: bytes
    """A serialised SelectArmResponse, without its id."""


def encode_answers(answers: Iterable[tuple[int, bytes, bytes]], expiry_ms: int, version: int = 1) -> bytes:
    pack = _ANSWER.pack
    parts = [pack(index, len(response), ticket) + response for index, ticket, response in answers]
    return _HEAD.pack(version, expiry_ms) + b"".join(parts)


def decode_answers(value: bytes) -> dict[int, StoredAnswer]:
    """The answers by index in the batch. Raises `StateError` if the value is damaged or of another format."""
    try:
        if not 1 <= _HEAD.unpack_from(value)[0] <= _VERSION:
            raise StateError("the first answer is stored in a newer format; upgrade logucb")
        answers, end = {}, _HEAD.size
        while end < len(value):
            index, size, ticket = _ANSWER.unpack_from(value, end)
            end += _ANSWER.size + size
            answers[index] = StoredAnswer(ticket, value[end - size : end])
        return answers
    except struct.error:
        raise StateError("the stored first answer is damaged") from None
