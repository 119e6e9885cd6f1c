"""How the contract's fields appear in JSON. Requests, answers and their schemas all follow this."""

import re
from typing import Any, Literal, NamedTuple

from google.protobuf.descriptor import FieldDescriptor

from logucb.v1 import bandit_pb2 as pb

_RENAMED = {"context_features": "context", "settings_json": "settings"}
# What is in quotes is the caller's own text.
_PROTO_TERMS = re.compile(
    r"""('[^']*'|"[^"]*")|\b(?:(context)_|(?<=\.))(features)(?:\.(?:categorical|tags|exact|packed_lists))?"""
)
_DEFAULTS: dict[str, object] = {"logucb.v1.ReportRewardRequest.click": True}
_INTEGERS = {
    FieldDescriptor.CPPTYPE_INT32: (-(2**31), 2**31 - 1),
    FieldDescriptor.CPPTYPE_INT64: (-(2**63), 2**63 - 1),
    FieldDescriptor.CPPTYPE_UINT32: (0, 2**32 - 1),
    FieldDescriptor.CPPTYPE_UINT64: (0, 2**64 - 1),
}

Kind = Literal[
    "text",
    "arm_id",
    "boolean",
    "integer",
    "number",
    "bytes",
    "matrix",
    "enum",
    "features",
    "arm",
    "message",
    "object",
]


class Field(NamedTuple):
    """One field of a message. For a list or a map, `kind` and `item` describe each of its values."""

    name: str
    """Its name in JSON."""
    proto_name: str
    kind: Kind
    shape: Literal["one", "list", "map"]
    item: Any
    """The descriptor that has a value's type."""
    may_be_unset: bool
    default: object
    """What a request that leaves it out means, or None if that is the contract's own default."""

    @property
    def bounds(self) -> tuple[int, int]:
        """An integer's lowest and highest values."""
        return _INTEGERS[self.item.cpp_type]


def fields_of(message: Any) -> list[Field]:
    """The fields of a message's descriptor."""
    return [_field(field) for field in message.fields]


def in_json_terms(message: str) -> str:
    """An error's message, with the parts of `Features` named as a caller who sent JSON knows them.

    >>> in_json_terms("context_features.tags, arms[0].features.tags and 'context_features'")
    "context, arms[0].features and 'context_features'"
    """
    return _PROTO_TERMS.sub(lambda found: found[1] or found[2] or found[3], message)


def _field(field: Any) -> Field:
    # protobuf 7 has no `label`, and 5 has no `is_repeated`.
    repeated = field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED
    is_map = repeated and field.message_type is not None and field.message_type.GetOptions().map_entry
    if is_map and field.message_type.fields_by_name["key"].type != field.TYPE_STRING:
        raise TypeError(f"{field.full_name} has no JSON form, as its keys are not text")
    item = field.message_type.fields_by_name["value"] if is_map else field
    return Field(
        _RENAMED.get(field.name, field.name),
        field.name,
        _kind(item),
        "map" if is_map else "list" if repeated else "one",
        item,
        field.has_presence,
        _DEFAULTS.get(field.full_name),
    )


def _kind(field: Any) -> Kind:
    if field.message_type is pb.Features.DESCRIPTOR:
        return "features"
    if field.message_type is not None:
        return "arm" if field.message_type is pb.Arm.DESCRIPTOR else "message"
    if field.name.endswith("_json"):
        return "object"
    if field.type == field.TYPE_STRING:
        return "arm_id" if field.name.endswith(("arm_id", "arm_ids")) else "text"
    if field.type == field.TYPE_BYTES:
        return "matrix" if field.name == "arm_vectors" else "bytes"
    if field.type == field.TYPE_BOOL:
        return "boolean"
    if field.type == field.TYPE_ENUM:
        return "enum"
    return "integer" if field.cpp_type in _INTEGERS else "number"
