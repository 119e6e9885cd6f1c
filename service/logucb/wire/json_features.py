"""Features and arms as plain JSON. `Features.of` reads them, as it does the Python client's dicts."""

from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Raw

from logucb.wire import json_text, limits
from logucb.wire.features import decode_features, encode_features
from logucb.wire.json_text import JsonError
from logucb.wire.shared_cache import SharedCache
from logucb_core import Arms, Features, InputError
from logucb_core.arrays import Singles
from logucb_core.features import ArmsLike, ProvisionalFeatures
from logucb_core.validation import refuse_unknown

ARM_KEYS = ("id", "features", "value")
# A character can take six bytes in JSON. Anything longer is refused before it is decoded.
_LONGEST_TEXT = 8 * limits.FEATURES_BYTES
# Arms of up to this many bytes are decoded in one step.
_ONE_STEP = 256 << 10

_blobs: SharedCache[bytes, bytes] = SharedCache(8 << 20)


class GivenArms(NamedTuple):
    """A request's arms, and the values of those that have one, in forms that the Python client takes."""

    arms: ArmsLike
    values: dict[str, float] | None


def read_features(raw: Raw, field: str) -> bytes:
    """An object of features or a list of numbers, as a serialised `Features`."""
    text = bytes(raw)
    if (blob := _blobs.get(text)) is None:
        blob = encode_features(Features.of(_features(_bounded(raw, field), field), field))
        _blobs.put(text, blob, 200 + len(text) + len(blob))
    return blob


def read_arms(raw: Raw, field: str) -> GivenArms:
    """A list of ids and of objects with `ARM_KEYS`, or an object of features by id."""
    listed = [item if type(item) is dict else {"id": item} for item in _listed_arms(raw, field)]
    given_ids: list[Any] = [arm.get("id") for arm in listed]
    for i, arm in enumerate(listed):
        for key in arm:
            if key not in ARM_KEYS:
                refuse_unknown(
                    key[:80], ARM_KEYS, f"field of {field}[{i}] (it has id, features, value):", JsonError
                )
    ids = Arms(given_ids).ids
    given_values = enumerate(arm.get("value") for arm in listed)
    values = {ids[i]: _value(value, field, i) for i, value in given_values if value is not None} or None
    features = [arm.get("features") for arm in listed]
    if features.count(None) == len(ids):
        return GivenArms(ids, values)
    if type(features[0]) is list:
        # The quick way for vectors alone. Any fault is found and named below.
        with suppress(ValueError, OverflowError, msgspec.ValidationError):
            return GivenArms(Arms(ids, vectors=msgspec.convert(features, list[list[float]])), values)
    for i, item in enumerate(features):
        if type(item) is not dict:
            _features(item, f"{field}[{i}].features")
    return GivenArms(dict(zip(ids, features, strict=True)), values)


def plain_features(blob: bytes) -> dict[str, object] | list[float]:
    """Serialised features as the JSON that `read_features` takes."""
    features = decode_features(blob)
    lists, exact = (features.lists, features.exact) if isinstance(features, ProvisionalFeatures) else ({}, {})
    named: list[tuple[str, object]] = [*features.categorical.items()]
    for name, number in features.numeric.items():
        named.append((name, _exactly(exact.get(name, ()), [number])[0]))
    named += ((name, _exactly(exact.get(name, ()), _shortest(values))) for name, values in lists.items())
    if features.vector is not None and not lists:
        if not named:
            return _shortest(features.vector)
        named.append(("vector", _shortest(features.vector)))
    result: dict[str, object] = {}
    for name, value in named:
        # Over gRPC, one name can be both a number and a category.
        while name in result:
            name += "_"
        result[name] = value
    return result


def _listed_arms(raw: Raw, field: str) -> list[Any]:
    if json_text.is_object(raw):
        by_id = json_text.members(raw, field)
        limits.check(len(by_id), limits.CANDIDATES, field, "items")
        return [{"id": key, "features": _bounded(by_id[key], f"{field}[{key[:80]!r}]")} for key in by_id]
    at_once = len(raw) <= _ONE_STEP
    listed = json_text.plain(raw, field) if at_once else json_text.items(raw, field)
    if not isinstance(listed, list):
        raise json_text.wrong_type(raw, field, "a list of ids or of objects")
    limits.check(len(listed), limits.CANDIDATES, field, "items")
    return listed if at_once else [_bounded(part, f"{field}[{i}]") for i, part in enumerate(listed)]


def _bounded(raw: Raw, field: str) -> Any:
    limits.check(len(raw), _LONGEST_TEXT, field, "bytes of JSON")
    return json_text.plain(raw, field)


def _features(value: Any, field: str) -> Any:
    if not isinstance(value, dict | list | None):
        raise json_text.wrong_type(Raw(msgspec.json.encode(value)), field, "an object or a list of numbers")
    return value


def _value(value: Any, field: str, index: int) -> float:
    if type(value) in (int, float):
        if value < 0:
            raise InputError(f"{field}[{index}].value is {value}; a value must be 0 or more")
        with suppress(OverflowError):
            return float(value)
    raise json_text.wrong_type(Raw(msgspec.json.encode(value)), f"{field}[{index}].value", "a number")


def _shortest(vector: Singles) -> list[float]:
    """0.1, where `tolist` would give 0.10000000149011612."""
    shortest: list[float] = vector.astype(str).astype(np.float64).tolist()
    return shortest


def _exactly(texts: tuple[str, ...], rounded: list[float]) -> list[float]:
    """The numbers that floats rounded, where the caller sent their digits."""
    try:
        return msgspec.json.decode(f"[{','.join(texts)}]", type=list[int | float]) or rounded
    except msgspec.DecodeError:
        return rounded
