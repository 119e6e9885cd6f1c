"""From response messages to JSON. Every field is written: an unset one as null, and so is NaN or infinity."""

from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec
from google.protobuf.message import Message

from logucb.wire.json_features import plain_features
from logucb.wire.json_fields import Field, fields_of

_Converter = Callable[[Any], object]


def response_json(message: Message) -> bytes:
    return msgspec.json.encode(_plain(message)) + b"\n"


def _plain(message: Any) -> dict[str, object]:
    result: dict[str, object] = {}
    for name, proto_name, may_be_unset, convert in _layout(message.DESCRIPTOR):
        if may_be_unset and not message.HasField(proto_name):
            result[name] = None
        else:
            value = getattr(message, proto_name)
            result[name] = convert(value) if convert else value
    return result


@cache
def _layout(kind: Any) -> list[tuple[str, str, bool, _Converter | None]]:
    return [
        (field.name, field.proto_name, field.may_be_unset, _converter(field)) for field in fields_of(kind)
    ]


def _converter(field: Field) -> _Converter | None:
    """None if msgspec can write the value as it is."""
    each = _item_converter(field)
    if field.shape == "list":
        return (lambda values: [each(value) for value in values[:]]) if each else (lambda values: values[:])
    if field.shape == "map":
        return lambda values: {key: each(values[key]) if each else values[key] for key in sorted(values)}
    return each


def _item_converter(field: Field) -> _Converter | None:
    if field.kind == "features":
        return lambda features: plain_features(features.SerializeToString())
    if field.kind == "object":
        return msgspec.Raw
    if field.kind == "enum":
        return lambda number: field.item.enum_type.values_by_number[number].name
    return _plain if field.kind in ("message", "arm") else None
