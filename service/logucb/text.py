"""Numbers, names and tables as the commands print them."""

import math
from collections.abc import Sequence

from logucb.logs import printable

_LONGEST_NAME = 60


def percent(rate: float) -> str:
    """A rate with three significant figures: 0.0046 is 0.460%."""
    if rate < 1e-8:
        return "0%"
    if rate >= 1e4:
        return f"{rate * 100:.2e}%"
    return f"{rate:.{max(0, 2 - math.floor(math.log10(rate * 100)))}%}"


def change(lift: float) -> str:
    """A relative change with its sign: 0.05 is +5.0%."""
    return f"{round(lift, 3) + 0.0:+,.{int(abs(lift) < 1)}%}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def duration(seconds: float) -> str:
    """Roughly, in words: 7,000 is 117 minutes."""
    for unit, size in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * size or seconds == size:
            return counted(round(seconds / size), unit)
    return counted(round(seconds), "second") if seconds >= 1 else f"{seconds:.2g} seconds"


def visible(text: str) -> str:
    """A user's text, cut short, with no character that could steer a terminal or reorder a line."""
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME - 23]}...{text[-20:]}"
    return printable(text)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Indented columns, the first aligned left and the others right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([name.ljust(first), *map(str.rjust, cells, widths)] for name, *cells in rows)
    return "\n".join("  " + "   ".join(line).rstrip() for line in lines)
