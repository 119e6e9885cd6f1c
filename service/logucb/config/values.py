"""Readers of single settings. Each takes a value from TOML or the text of a flag or variable."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Collection
from dataclasses import field
from pathlib import Path
from typing import Any, TypeVar

from logucb.errors import UserError

T = TypeVar("T")
Reader = Callable[[str, object], T]
"""Takes a setting's name, for errors, and its value."""

DAY = 86_400.0
_UNITS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0, "d": DAY, "w": 7 * DAY}
_BYTES = {
    "": 1,
    "b": 1,
    "kb": 10**3,
    "mb": 10**6,
    "gb": 10**9,
    "kib": 1 << 10,
    "mib": 1 << 20,
    "gib": 1 << 30,
}
_PART = re.compile(r"(\d+(?:\.\d+)?) *(ms|[smhdw]) *")


class ConfigError(UserError):
    """A setting is unknown or invalid. The message names it."""


def setting(default: T, read: Reader[Any], summary: str, *, secret: bool = False) -> T:
    """A dataclass field that knows how to read and describe itself."""
    return field(default=default, repr=not secret, metadata={"read": read, "summary": summary})


def check_known(name: str, known: Collection[str], noun: str = "setting") -> None:
    """Refuse a name that is not known, with the nearest one that is."""
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1) or [k for k in known if k.lower() == name.lower()]
        raise ConfigError(f"unknown {noun} {name!r}" + (f"; did you mean {close[0]}?" if close else ""))


def seconds(name: str, value: object) -> float:
    """A number of seconds, or text such as "100ms" or "1h30m". M is refused: it could mean months."""
    try:
        if isinstance(value, str) and value.strip() and not _PART.sub("", value).strip():
            return sum(float(count) * _UNITS[unit] for count, unit in _PART.findall(value))
        if isinstance(value, int | float | str) and not isinstance(value, bool):
            return float(value)
    except (ValueError, OverflowError):
        pass
    raise ConfigError(
        f'{name} is {value!r}; it must be seconds, or a time such as "100ms", "15m", "1h" or "7d"'
    )


def duration(lowest: str, highest: str) -> Reader[float]:
    def read(name: str, value: object) -> float:
        length = seconds(name, value)
        if not seconds(name, lowest) <= length <= seconds(name, highest):
            raise ConfigError(f"{name} is {value!r}; it must be from {lowest} to {highest}")
        return length

    return read


def whole(lowest: int, highest: int) -> Reader[int]:
    def read(name: str, value: object) -> int:
        number = int(value) if isinstance(value, str) and re.fullmatch(r"\s*\d{1,18}\s*", value) else value
        if not isinstance(number, int) or isinstance(number, bool) or not lowest <= number <= highest:
            raise ConfigError(f"{name} is {value!r}; it must be a whole number from {lowest} to {highest}")
        return number

    return read


def size(lowest: str, highest: str) -> Reader[int]:
    """A number of bytes, or text such as "64MiB" or "1.5 GB"."""

    def count(value: object) -> int:
        found = re.fullmatch(r"\s*(\d{1,15}(?:\.\d+)?) *([a-z]*)\s*", str(value).lower())
        return round(float(found[1]) * _BYTES[found[2]]) if found and found[2] in _BYTES else -1

    def read(name: str, value: object) -> int:
        if not count(lowest) <= count(value) <= count(highest):
            raise ConfigError(f'{name} is {value!r}; it must be a size from "{lowest}" to "{highest}"')
        return count(value)

    return read


def share(name: str, value: object) -> float:
    if not isinstance(value, int | float) or isinstance(value, bool) or not 0 <= value <= 1:
        raise ConfigError(f"{name} is {value!r}; it must be a number from 0 to 1")
    return float(value)


def one_of(choices: Collection[str]) -> Reader[str]:
    def read(name: str, value: object) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise ConfigError(f"{name} is {value!r}; it must be one of {', '.join(choices)}")
        return value.lower()

    return read


def text(name: str, value: object) -> str:
    # The value is not shown, as a URL can hold a password.
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ConfigError(f"{name} must be text that is not empty")
    return value.strip()


def path(name: str, value: object) -> Path:
    return value if isinstance(value, Path) else Path(text(name, value)).expanduser()
