"""The parts of a docs page that a benchmark writes, which lie between two comments."""

from __future__ import annotations


def with_section(text: str, name: str, command: str, body: str) -> str:
    """The page's text with a new body for that section."""
    start, end = f"<!-- {name}: written by {command} -->", f"<!-- end of {name} -->"
    before, rest = text.split(start)
    return "\n\n".join([before + start, body, end + rest.split(end)[1]])
