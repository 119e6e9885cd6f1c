"""Features as bytes. They are stored as they arrive: as a serialised `logucb.v1.Features`."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from logucb.v1 import bandit_pb2
from logucb.wire.shared_cache import SharedCache
from logucb.wire.values import Candidates
from logucb_core import Arms, Features, InputError
from logucb_core.arrays import Singles
from logucb_core.features import NO_FEATURES, ProvisionalFeatures
from logucb_core.features.sets import CanonicalCategories, all_single
from logucb_core.features.values import (
    MAX_LISTED_TAGS,
    MAX_TAGS,
    Category,
    check_tag_count,
    to_tags,
    too_many_tags,
)

SINGLE = np.dtype("<f4")
_NO_NUMBERS, _NO_CATEGORIES, _ = NO_FEATURES
# The first bytes of the fields `vector`, `packed_vector` and `vector_name`.
_VECTOR, _PACKED_VECTOR, _VECTOR_NAME = 0x1A, 0x22, 0x32
_CATEGORICAL, _TAGS = (
    bandit_pb2.Features.DESCRIPTOR.fields_by_name[name] for name in ("categorical", "tags")
)
assemble_arms = Arms.of_checked
_decoded: SharedCache[bytes, Features] = SharedCache(32 << 20)


def encode_features(features: Features) -> bytes:
    """Serialise checked features."""
    packed = b"" if features.vector is None else features.vector.astype(SINGLE, copy=False).tobytes()
    if not (features.numeric or features.categorical or isinstance(features, ProvisionalFeatures)):
        return encode_vector(packed)
    single: Mapping[str, Any] = features.categorical
    tags = {} if all_single(single) else features.tags
    if tags:
        single = {name: value for name, value in single.items() if name not in tags}
    message = bandit_pb2.Features(numeric=features.numeric, categorical=single, packed_vector=packed)
    for name, values in tags.items():
        message.tags[name].values.extend(values)
    if isinstance(features, ProvisionalFeatures):
        for name, vector in features.lists.items():
            if packed:
                message.vector_name = name
            else:
                message.packed_lists[name] = vector.astype(SINGLE, copy=False).tobytes()
        for name, values in features.exact.items():
            message.exact[name].values.extend(values)
    return message.SerializeToString(deterministic=True)


def needs_version_2(blob: bytes) -> bool:
    """Whether serialised features have tags or several lists, which a reader of version 1 would miss."""
    return bool(blob) and is_version_2(decode_features(blob))


def is_version_2(features: Features) -> bool:
    """`needs_version_2` of the bytes that `decode_features` made these from."""
    return type(features.categorical) is _Version2


class _Version2(CanonicalCategories):
    """The categories of a message that has `tags` or `packed_lists`, even if only one tag or one list."""


def encode_vector(packed: bytes) -> bytes:
    """Serialise features that are one vector, given as little-endian 32-bit floats."""
    return _vector_prefixes(len(packed))[0] + packed if packed else b""


def arm_blob(candidates: Candidates, index: int) -> bytes:
    """One candidate's serialised features."""
    if candidates.blobs is not None:
        return candidates.blobs[index]
    assert candidates.arms.vectors is not None
    return encode_vector(candidates.arms.vectors[index].astype(SINGLE, copy=False).tobytes())


def with_vector_names(candidates: Candidates) -> Candidates:
    """The same rows of a matrix, as arms that each have a list with the candidates' `vector_name`."""
    ids, matrix = candidates.arms.ids, candidates.arms.vectors
    assert matrix is not None
    rows = [ProvisionalFeatures.build({}, {}, {candidates.vector_name: row}, {}) for row in matrix]
    return Candidates(assemble_arms(ids, rows), tuple(map(encode_features, rows)))


def decode_features(blob: bytes, field: str = "features") -> Features:
    """Parse, or raise `InputError`. The values are not checked, and the result may be shared."""
    if not blob:
        return NO_FEATURES
    if blob[0] in (_PACKED_VECTOR, _VECTOR):
        start, prefixes = vector_layout(len(blob))
        if blob.startswith(prefixes):
            return tuple.__new__(Features, (_NO_NUMBERS, _NO_CATEGORIES, np.frombuffer(blob[start:], SINGLE)))
        if blob[0] == _PACKED_VECTOR and (named := _named_vector(blob)):
            return named
    return _decoded.get(blob) or _decoded.put(blob, _parse(blob, field), decoded_size(len(blob)))


def decoded_size(size: int) -> int:
    """About how many bytes of memory features take with a learner's notes, from their serialised size."""
    return 1100 + 16 * size


@lru_cache(maxsize=1024)
def vector_layout(size: int) -> tuple[int, tuple[bytes, ...]]:
    """If a message of this size holds a vector alone: where its floats start, and what can come before."""
    for start in (2, 3, 4):
        if size > start and (size - start) % 4 == 0:
            prefixes = _vector_prefixes(size - start)
            if len(prefixes[0]) == start:
                return start, prefixes
    return 0, ()


@lru_cache(maxsize=1024)
def _vector_prefixes(size: int) -> tuple[bytes, ...]:
    """The tag and length before `size` bytes of floats, in `packed_vector` and in `vector`."""
    length = bytearray()
    while size >= 0x80:
        length.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([_PACKED_VECTOR, *length, size]), bytes([_VECTOR, *length, size])


def _named_vector(blob: bytes) -> Features | None:
    """A message that is one vector and a short name. Such bytes seldom repeat, so they are not cached."""
    if len(blob) < 9:
        return None
    start, size = (2, blob[1]) if blob[1] < 0x80 else (3, blob[1] & 0x7F | blob[2] << 7)
    name = blob[start + size + 2 :]
    if not (0 < size < 1 << 14 and size % 4 == 0 and 0 < len(name) < 0x80 and name.isascii()):
        return None
    if blob[start + size : start + size + 2] != bytes((_VECTOR_NAME, len(name))):
        return None
    lists = {name.decode(): np.frombuffer(blob[start : start + size], SINGLE)}
    return ProvisionalFeatures.build(_NO_NUMBERS, _NO_CATEGORIES, lists, {})


def _parse(blob: bytes, field: str) -> Features:
    try:
        message = bandit_pb2.Features.FromString(blob)
    except DecodeError:
        raise InputError(f"{field} is not a valid Features message") from None
    # Maps are sorted: their order differs between processes, and replicas must learn the same thing.
    given: dict[Any, Any] = dict(message.ListFields())
    texts, tags = given.pop(_CATEGORICAL, None), given.pop(_TAGS, None)
    categorical = _NO_CATEGORIES
    if tags:
        categorical = _with_tags(texts or {}, tags, field)
    elif texts:
        categorical = CanonicalCategories([(name, texts[name]) for name in sorted(texts)])
    if not given:
        return tuple.__new__(Features, (_NO_NUMBERS, categorical, None))
    vector = None
    if packed := message.packed_vector:
        if message.vector:
            raise InputError(f"{field} has both vector and packed_vector; give one")
        vector = _unpack(packed, f"{field}.packed_vector")
    elif message.vector:
        vector = np.array(message.vector[:], SINGLE)
    numbers = message.numeric
    numeric = {name: numbers[name] for name in sorted(numbers)} if numbers else _NO_NUMBERS
    if message.packed_lists:
        categorical = _Version2(categorical)
    elif not (message.vector_name or message.exact):
        return Features(numeric, categorical, vector)
    lists = _lists(message, vector, field)
    exact = {name: _exact(message, name, lists, field) for name in sorted(message.exact)}
    return ProvisionalFeatures.build(numeric, categorical, lists, exact, vector)


def _unpack(packed: bytes, field: str) -> Singles:
    if len(packed) % 4:
        raise InputError(f"{field} has {len(packed)} bytes, which is not a multiple of 4")
    return np.frombuffer(packed, SINGLE)


def _with_tags(single: Mapping[str, Category], tags: Mapping[str, bandit_pb2.Tags], field: str) -> _Version2:
    """A name that is in both `categorical` and `tags` has the values of both."""
    values, count = {name: single[name] for name in single}, 0
    for name in tags:
        listed: list[Any] = tags[name].values[:]
        if name in values:
            listed.append(values[name])
        count += len(listed)
        if len(distinct := set(listed)) > 1 and count <= MAX_TAGS:
            values[name] = tuple(sorted(distinct))
        elif (category := to_tags(listed, f"{field}.tags[{name!r}]")) is not None:
            values[name] = category
    if count > MAX_TAGS:
        check_tag_count(values.values(), field)
    return _Version2(sorted(values.items()))


def _lists(message: bandit_pb2.Features, vector: Singles | None, field: str) -> dict[str, Singles]:
    if vector is not None:
        if message.packed_lists:
            raise InputError(f"{field} has both a vector and packed_lists; name the vector in packed_lists")
        return {message.vector_name: vector} if message.vector_name else {}
    packed = sorted(message.packed_lists.items())
    return {name: _unpack(data, f"{field}.packed_lists[{name!r}]") for name, data in packed if data}


def _exact(
    message: bandit_pb2.Features, name: str, lists: Mapping[str, Singles], field: str
) -> tuple[str, ...]:
    values = message.exact[name].values
    if name not in lists and name not in message.numeric:
        raise InputError(f"{field}.exact[{name!r}] is for no number and no named list")
    if len(values) > MAX_LISTED_TAGS:
        raise too_many_tags(f"{field}.exact[{name!r}]", len(values))
    return tuple(values[:])
