"""Seeded changes to an input that know nothing of its format."""

import math
import random
import struct

import msgspec

NUMBERS = [0, 1, -1, 2, 63, 64, 255, 2**31, 2**63 - 1, 1e-320, 1e30, 1e308, -1e308, math.inf, math.nan]
_FLOATS = [-1, 0, 1e-45, 1e30, 3e38, math.inf, -math.inf, math.nan]
_PATCHES = [
    *(bytes([number]) for number in (0, 1, 2, 3, 4, 8, 16, 24, 32, 63, 64, 127, 128, 255)),
    *(struct.pack("<I", number) for number in (0, 2**31 - 1, 2**31, 2**32 - 1)),
    *(struct.pack(layout, number) for layout in ("<f", "<d") for number in _FLOATS),
    *(struct.pack("<d", number) for number in (1e-320, 1e308, -1e308)),
]


def scrambled(data: bytes, rng: random.Random) -> bytes:
    """Overwrite, flip, cut out, repeat or cut off a few bytes."""
    at, size = rng.randrange(len(data) + 1), rng.randint(1, 8)
    head, tail, patch = data[:at], data[at:], rng.choice(_PATCHES)
    flipped = bytes(byte ^ 1 << rng.randrange(8) for byte in tail[:1])
    tails = patch + tail[len(patch) :], flipped + tail[1:], tail[size:], tail[:size] + tail, b""
    return head + rng.choices(tails, weights=(10, 6, 1, 1, 1))[0]


def repacked(data: bytes, rng: random.Random) -> bytes:
    """MessagePack with one of its values replaced, or else scrambled bytes."""
    try:
        return msgspec.msgpack.encode(_replaced(msgspec.msgpack.decode(data), rng))
    except (msgspec.DecodeError, ValueError, TypeError):
        return scrambled(data, rng)


def _replaced(value: object, rng: random.Random) -> object:
    if isinstance(value, list) and value and rng.random() < 0.95:
        at = rng.randrange(len(value))
        return [*value[:at], _replaced(value[at], rng), *value[at + 1 :]]
    if isinstance(value, bytes) and rng.random() < 0.8:
        return scrambled(value, rng)
    return rng.choice([*NUMBERS, None, True, "", b"", []])
