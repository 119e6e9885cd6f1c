"""JSON Schemas of requests and answers, described by the contract's comments."""

import re
from functools import cache
from importlib import resources
from typing import Any

from logucb.wire.json_fields import Field, fields_of

Schema = dict[str, Any]

_NUMBERS = {"type": "array", "items": {"type": "number"}}
_ARM_ID = {"type": ["string", "integer"]}
_BASE64 = {"type": "string", "contentEncoding": "base64"}
_FEATURES = {
    "description": (
        "An object of features, or a list of numbers (a vector). Text is a category, numbers and booleans "
        "are numeric, a list of text is tags, a list of numbers is the vector, a nested object gives dotted "
        "names, and null is absent."
    ),
    "anyOf": [{"type": "object"}, {"type": "array", "items": {"type": ["number", "boolean"]}}],
    "examples": [{"country": "FR", "age": 31, "interests": ["golf", "jazz"]}],
}
_DECLARATION = re.compile(r"(message|enum|service|oneof|rpc) (\w+)|.*?(\w+) = \d+")


@cache
def comments() -> dict[str, str]:
    """The comment above each message, field and RPC, by a name such as "Arm.id". Stubs do not keep them."""
    found: dict[str, str] = {}
    scopes: list[str] = []
    lines: list[str] = []
    files = [file for file in resources.files("logucb.v1").iterdir() if file.name.endswith(".proto")]
    for line in "\n".join(file.read_text("utf-8") for file in files).splitlines():
        code, _, comment = (part.strip() for part in line.partition("//"))
        if not code:
            lines = [*lines, comment] if comment else []
            continue
        declared = _DECLARATION.match(code)
        name = (declared[2] or declared[3]) if declared else ""
        if name:
            found[".".join(filter(None, [*scopes, name]))] = " ".join(lines)
        lines = []
        if code.endswith("{"):
            scopes.append("" if code.startswith("oneof") else name)
        elif code.startswith("}"):
            scopes.pop()
    return found


class Schemas:
    """Makes schemas, and gathers in `named` those that they refer to."""

    def __init__(self) -> None:
        self.named: dict[str, Schema] = {"Features": _FEATURES}

    def message(self, kind: Any, *, request: bool, without: tuple[str, ...] = ()) -> Schema:
        """A reference to a message's schema. `without` names fields that the URL gives."""
        # A part of a request allows more than the same part of an answer does.
        name = _name(kind) + ("Input" if request and not kind.name.endswith("Request") else "")
        if name not in self.named:
            schema = self.named[name] = {"type": "object", "description": comments()[_name(kind)]}
            fields = [field for field in fields_of(kind) if field.name not in without]
            schema["properties"] = {field.name: self._property(kind, field, request) for field in fields}
            # An answer may gain fields in a later release.
            schema |= {"additionalProperties": False} if request else {"required": [*schema["properties"]]}
            if request and kind.name == "Arm":
                schema["properties"]["id"] |= _ARM_ID
                schema["required"] = ["id"]
        return _reference(name)

    def value(self, field: Field, *, request: bool) -> Schema:
        """The schema of a field that is set."""
        item = self._item(field, request)
        if field.kind == "arm" and request:
            by_id = {"type": "object", "additionalProperties": _nullable(_reference("Features"))}
            return {"anyOf": [{"type": "array", "minItems": 1, "items": {"anyOf": [_ARM_ID, item]}}, by_id]}
        if field.shape == "list":
            return {"type": "array", "items": item}
        return {"type": "object", "additionalProperties": item} if field.shape == "map" else item

    def _property(self, kind: Any, field: Field, request: bool) -> Schema:
        schema = self.value(field, request=request)
        if request and field.default is not None:
            schema = schema | {"default": field.default}
        elif request or field.may_be_unset:
            schema = _nullable(schema)
        return schema | {"description": description(kind, field)}

    def _item(self, field: Field, request: bool) -> Schema:
        match field.kind:
            case "message" | "arm":
                return self.message(field.item.message_type, request=request)
            case "object":
                return {"type": "object"}
            case "features":
                return _reference("Features")
            case "arm_id" if request:
                return _ARM_ID
            case "text" | "arm_id":
                return {"type": "string"}
            case "integer":
                lowest, highest = field.bounds
                width = "int32" if highest < 2**31 else "int64"
                return {"type": "integer", "format": width, "minimum": lowest} | (
                    {"maximum": highest} if request else {}
                )
            case "number":
                return {"type": "number" if request else ["number", "null"], "format": "double"}
            case "enum":
                return {"type": "string", "enum": [*field.item.enum_type.values_by_name]}
            case "matrix":
                return {"anyOf": [{"type": "array", "items": _NUMBERS}, _BASE64]}
            case "bytes":
                return _BASE64
        return {"type": "boolean"}


def description(kind: Any, field: Field) -> str:
    return comments()[f"{_name(kind)}.{field.proto_name}"]


def _name(kind: Any) -> str:
    name: str = kind.full_name.removeprefix(f"{kind.file.package}.")
    return name


def _reference(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _nullable(schema: Schema) -> Schema:
    if "type" not in schema or "enum" in schema:
        return {"anyOf": [*schema.get("anyOf", [schema]), {"type": "null"}]}
    types = [schema["type"]] if isinstance(schema["type"], str) else schema["type"]
    return schema | {"type": [*dict.fromkeys([*types, "null"])]}
