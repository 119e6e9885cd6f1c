"""Strict JSON, decoded one level at a time, with errors that name the field.

A request's parts stay as text (`msgspec.Raw`) until they are needed. Parts that repeat can then be looked up
by their bytes, and a large request is decoded in many short steps, between which other threads run.
"""

import codecs
import json
import re
from typing import Any, TypeVar

import msgspec
from msgspec import Raw
from msgspec.json import Decoder

from logucb_core import InputError

T = TypeVar("T")

NULL = Raw(b"null")
_OBJECT, _LIST, _ANY = Decoder(dict[str, Raw]), Decoder(list[Raw]), Decoder()
_encode = msgspec.json.encode
_NOT_FINITE = re.compile(rb"-?(NaN|Infinity)")


class JsonError(InputError):
    """The text is not JSON, or it has an unknown field or one of the wrong type."""


def document(body: bytes) -> Raw:
    """A request's body, less the byte order mark that some Windows tools write."""
    body = body.removeprefix(codecs.BOM_UTF8).strip()
    if not body:
        raise JsonError("the body is empty; it must be a JSON object")
    if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise JsonError("the body is UTF-16; JSON must be UTF-8")
    return Raw(body)


def decode(decoder: Decoder[T], raw: Raw, field: str, expected: str) -> T:
    """The value, or `JsonError`. `expected` says in words what the decoder takes."""
    try:
        return decoder.decode(raw)
    except msgspec.ValidationError as error:
        if "out of range" in str(error):
            raise JsonError(f"{field} has a number that is too large") from None
        raise wrong_type(raw, field, expected) from None
    except msgspec.DecodeError as error:
        raise JsonError(f"{field} is not valid JSON: {_cause(error, bytes(raw))}") from None
    except UnicodeError:
        raise JsonError(f"{field} is not valid JSON: it is not UTF-8") from None
    except RecursionError:
        raise JsonError(f"{field} is nested too deeply") from None


def wrong_type(raw: Raw, field: str, expected: str) -> JsonError:
    shown = bytes(memoryview(raw)[:60]).decode(errors="replace") + ("..." if len(raw) > 60 else "")
    return JsonError(f"{field} must be {expected}, not {shown}")


def members(raw: Raw, field: str) -> dict[str, Raw]:
    """An object's members, each still as text."""
    found = decode(_OBJECT, raw, field, "an object")
    _check_keys(raw, found, field)
    return found


def items(raw: Raw, field: str) -> list[Raw]:
    """A list's items, each still as text."""
    return decode(_LIST, raw, field, "a list")


def plain(raw: Raw, field: str) -> Any:
    """The whole value, as Python's dicts, lists, text and numbers. Integers of any size stay exact."""
    value = decode(_ANY, raw, field, "JSON")
    _check_keys(raw, value, field)
    return value


def is_object(raw: Raw) -> bool:
    return memoryview(raw)[0] == ord("{")


def _check_keys(raw: Raw, value: object, field: str) -> None:
    """Refuse an object that has a key twice, since one of its values would be lost in silence."""
    text = bytes(raw)
    # msgspec keeps the last value. Each member has a colon, so one is missing when the value is written back,
    # unless an escaped colon makes up for it.
    colons = text.count(b":")
    try:
        if colons > 1 and (_encode(value).count(b":") != colons or b"\\u003a" in text or b"\\u003A" in text):
            json.loads(text.decode(errors="replace"), object_pairs_hook=_distinct, parse_int=len)
    except KeyError as error:
        raise JsonError(f"{field} has the key {error.args[0][:80]!r} twice") from None
    except RecursionError:
        raise JsonError(f"{field} is nested too deeply") from None


def _distinct(pairs: list[tuple[str, object]]) -> None:
    seen = set()
    for key, _ in pairs:
        if key in seen:
            raise KeyError(key)
        seen.add(key)


def _cause(error: Exception, text: bytes) -> str:
    cause = str(error).removeprefix("JSON is malformed: ")
    at = re.search(r"\(byte (\d+)\)", cause)
    if at and _NOT_FINITE.match(text, int(at[1])):
        return f"NaN and Infinity are not JSON (byte {at[1]}); send null for a missing value"
    if not at and re.search(rb"\\u[dD][89abAB]..(?!\\u)", text):
        return "it has half of a surrogate pair"
    return cause
