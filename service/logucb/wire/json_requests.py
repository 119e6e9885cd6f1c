"""From JSON to request messages, by the contract's descriptors. The result is what `parse_message` gives."""

import base64
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import msgspec
from msgspec import Raw
from msgspec.json import Decoder

from logucb.v1 import bandit_pb2 as pb
from logucb.wire import json_text, limits
from logucb.wire.features import SINGLE
from logucb.wire.json_features import GivenArms, read_arms, read_features
from logucb.wire.json_fields import Field, fields_of
from logucb.wire.json_text import NULL, JsonError, decode, wrong_type
from logucb.wire.requests import Request, parse_message
from logucb.wire.shared_cache import SharedCache
from logucb_core import InputError
from logucb_core.features.values import to_arm_id
from logucb_core.features.vectors import to_matrix
from logucb_core.validation import refuse_unknown

ArmsEncoder = Callable[[GivenArms, bool], bytes]
"""Serialises a request that has only these arms: a SelectArmRequest if told so, else an UpsertArmsRequest."""

_TEXT, _BOOLEAN, _NUMBER = Decoder(str), Decoder(bool), Decoder(float)
_INTEGER, _ARM_ID = Decoder(int | float), Decoder(str | int | float)
_MATRIX = Decoder(str | list[list[float]])
_QUICK_LISTS: dict[str, Decoder[Any]] = {
    "text": Decoder(list[str]),
    "arm_id": Decoder(list[str]),
    "number": Decoder(list[float]),
}
_PACKED_ARMS = ("arm_ids", "arm_vectors", "arm_vectors_name", "arm_values")
_UNREADABLE = b"\xff"


class RequestReader:
    """Reads requests from any thread. null means the same as a field that is left out."""

    def __init__(self, encode_arms: ArmsEncoder) -> None:
        self._encode_arms = encode_arms
        self._arms: SharedCache[tuple[bytes, bool], bytes] = SharedCache(16 << 20)

    def read(self, kind: type[Request], given: Mapping[str, Raw], faults: dict[int, InputError]) -> Request:
        """The request that has these members, or `InputError`.

        In a batch of selections, an item with bad features or arms must not stop the others. It is left as a
        request that is sure to fail, and its real error is put in `faults`, under its index.
        """
        message = parse_message(kind, b"")
        self._fill(message, kind.DESCRIPTOR, given, "", faults)
        return message

    def _fill(
        self, message: Any, kind: Any, given: Mapping[str, Raw], prefix: str, faults: dict[int, InputError]
    ) -> None:
        fields, defaulted = _layout(kind)
        for field in defaulted:
            # A caller's unset variable must not count as a click.
            if given.get(field.name) == NULL:
                raise JsonError(f"{prefix}{field.name} is null; give it a value, or leave it out")
            setattr(message, field.proto_name, field.default)
        for name in given:
            if name not in fields:
                refuse_unknown(
                    name[:80], fields, f"field of {prefix[:-1]}:" if prefix else "field", JsonError
                )
        arms = None
        for name, raw in given.items():
            field, path = fields[name], prefix + name
            if raw == NULL:
                continue
            if field.kind == "arm":
                arms = raw
            elif field.shape == "list":
                self._extend(getattr(message, field.proto_name), field, raw, path, faults)
            elif field.shape == "map":
                self._update(getattr(message, field.proto_name), field, raw, path)
            elif field.kind == "message":
                self._fill_part(getattr(message, field.proto_name), field, raw, path)
            else:
                setattr(message, field.proto_name, _scalar(field, raw, path))
        selects = kind is pb.SelectArmRequest.DESCRIPTOR
        # On the wire an empty list is no list, which would offer every registered arm.
        if selects and given.get("arm_ids", NULL) != NULL and not message.arm_ids:
            raise InputError("arm_ids is empty; leave it out to choose among the registered arms")
        if arms is not None:
            self._add_arms(message, arms, selects, prefix)
        if selects and "arm_vectors" in given:
            _check_rows(given["arm_vectors"], len(message.arm_ids))

    def _fill_part(self, part: Any, field: Field, raw: Raw, path: str) -> None:
        part.SetInParent()
        self._fill(part, field.item.message_type, json_text.members(raw, path), f"{path}.", {})

    def _extend(self, values: Any, field: Field, raw: Raw, path: str, faults: dict[int, InputError]) -> None:
        if quick := _QUICK_LISTS.get(field.kind):
            try:
                values.extend(quick.decode(raw))
                return
            except (msgspec.DecodeError, UnicodeError):
                pass
        parts = json_text.items(raw, path)
        limit = limits.BATCH_ITEMS if field.kind == "message" else limits.REGISTERED_ARMS
        limits.check(len(parts), limit, path, "items")
        for i, part in enumerate(parts):
            if field.kind != "message":
                values.append(_scalar(field, part, f"{path}[{i}]"))
                continue
            try:
                self._fill_part(item := values.add(), field, part, f"{path}[{i}]")
            except InputError as error:
                if (
                    isinstance(error, JsonError)
                    or field.item.message_type is not pb.SelectArmRequest.DESCRIPTOR
                ):
                    raise
                faults[i], item.context_features = error, _UNREADABLE

    def _update(self, values: Any, field: Field, raw: Raw, path: str) -> None:
        for key, part in json_text.members(raw, path).items():
            if field.kind == "message":
                self._fill_part(values[key], field, part, f"{path}[{key[:80]!r}]")
            else:
                values[key] = _scalar(field, part, f"{path}[{key[:80]!r}]")

    def _add_arms(self, message: Any, raw: Raw, selects: bool, prefix: str) -> None:
        key = bytes(raw), selects
        if (encoded := self._arms.get(key)) is None:
            encoded = self._encode_arms(read_arms(raw, f"{prefix}arms"), selects)
            self._arms.put(key, encoded, 300 + len(raw) + len(encoded))
        if selects and (packed := [name for name in _PACKED_ARMS if getattr(message, name)]):
            own = pb.SelectArmRequest.FromString(encoded)
            for name in packed:
                if own.arms or getattr(own, name):
                    raise InputError(f"arms and {name} are both set; give one")
        message.MergeFromString(encoded)


def parameter(kind: Any, name: str, texts: list[str]) -> Raw:
    """The JSON that a URL's parameter stands for, given all of the values that it has there."""
    fields, _ = _layout(kind)
    refuse_unknown(name[:80], fields, "parameter", JsonError)
    field = fields[name]
    bare = field.kind in ("boolean", "integer", "number")
    values = [_bare(text) if bare else text for text in texts]
    if field.shape != "list" and len(values) > 1:
        raise JsonError(f"{name} is given {len(values)} times")
    try:
        return Raw(msgspec.json.encode(values if field.shape == "list" else values[0]))
    except UnicodeError:
        raise JsonError(f"{name} is not UTF-8") from None


def _bare(text: str) -> object:
    try:
        return msgspec.json.decode(text.lower(), type=bool | int | float)
    except (msgspec.DecodeError, UnicodeError):
        return text


@cache
def _layout(kind: Any) -> tuple[dict[str, Field], list[Field]]:
    """A message's fields by name, and those that have a default of their own."""
    fields = fields_of(kind)
    return {field.name: field for field in fields}, [field for field in fields if field.default is not None]


def _scalar(field: Field, raw: Raw, path: str) -> object:
    match field.kind:
        case "text":
            return decode(_TEXT, raw, path, "text")
        case "object":
            json_text.members(raw, path)
            json_text.plain(raw, path)
            return bytes(raw).decode()
        case "features":
            return read_features(raw, path)
        case "boolean":
            return decode(_BOOLEAN, raw, path, "true or false")
        case "number":
            return decode(_NUMBER, raw, path, "a number")
        case "arm_id":
            return to_arm_id(decode(_ARM_ID, raw, path, "text or an integer"), path)
        case "integer":
            lowest, highest = field.bounds
            number = decode(_INTEGER, raw, path, "a whole number")
            if not (lowest <= number <= highest and number == int(number)):
                raise wrong_type(raw, path, f"a whole number from {lowest} to {highest}")
            return int(number)
        case "enum":
            choices = field.item.enum_type.values_by_name
            if (name := decode(_TEXT, raw, path, "text")) not in choices:
                raise wrong_type(raw, path, f"one of {', '.join(choices)}")
            return choices[name].number
        case "bytes":
            return _base64(decode(_TEXT, raw, path, "base64 text"), path)
        case "matrix":
            rows = decode(_MATRIX, raw, path, "a list of lists of numbers, or base64 text")
            if isinstance(rows, str):
                return _base64(rows, path)
            matrix = to_matrix(rows, len(rows)) if rows else None
            return b"" if matrix is None else matrix.astype(SINGLE, copy=False).tobytes()
    raise TypeError(f"{field.item.full_name} has no JSON form")


def _check_rows(vectors: Raw, arms: int) -> None:
    """Once they are packed, 2 rows of 3 numbers would pass for 3 rows of 2."""
    if memoryview(vectors)[0] == ord("[") and (rows := len(json_text.items(vectors, "arm_vectors"))) != arms:
        raise InputError(f"arm_vectors has {rows} rows; it needs one for each of the {arms} arm_ids")


def _base64(text: str, path: str) -> bytes:
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True)
    except ValueError:
        raise JsonError(f"{path} is not valid base64") from None
