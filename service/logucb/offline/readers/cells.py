"""Numbers, truth values, ids and missing values, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from logucb.offline.readers.errors import BadFile, BadRow, quote
from logucb_core.evaluation.placements import LARGEST_VALUE

# "NA" and "none" are real categories (Namibia, no discount), so they are missing only among numbers.
NO_TEXT = frozenset({"", "null", "NULL", "NaN", "nan", "None", "\\N", "#N/A", "N/A", "n/a", "<NA>", "NaT"})
_NO_NUMBER = frozenset(
    {text.lower() for text in NO_TEXT}
    | {"na", "nil", "unknown", "missing", "?", ".", "-", "--", "\u2013", "\u2014"}
)
_TRUE = "true t yes y on wahr vrai verdadero vero waar verdadeiro ja oui si sí sim"
_FALSE = "false f no n off falsch faux falso onwaar nein nee non não"
TRUTH = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
_CLICK_WORDS = TRUTH | {"click": True, "clicked": True, "no click": False, "not clicked": False}

_DECORATION = re.compile(r"^'|[$€£¥₹]|(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_WHOLE = re.compile(r"(-?\d+)\.0+")


def is_missing(text: str) -> bool:
    """Whether a cell that should hold a number or a time says that there is none."""
    return text.strip().lower() in _NO_NUMBER


def number(text: str, decimal: str) -> float | None:
    """The finite number that a cell holds, given its decimal mark, or None.

    >>> number("1.234,5 €", ","), number("12.5%", "."), number("1,5", ".")
    (1234.5, 0.125, None)
    """
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    text = _DECORATION.sub("", text).strip()
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-") and decimal in text:
        text = f"-{text[:-1]}"  # as accounting systems write it
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if len(text) > 400 or not _NUMBER[decimal].fullmatch(text):
        return None
    text = text.replace("," if decimal == "." else ".", "").replace(",", ".")
    # Shifting the point in decimal makes 1.1% the very same float as 0.011.
    digits, _, exponent = text.lower().partition("e")
    value = float(f"{digits}e{int(exponent or 0) - 2 * percent}")
    return value if math.isfinite(value) else None


def decimal_marks(cells: Iterable[str]) -> list[str]:
    """The decimal mark of each cell that can be read in only one way: "0,5" tells, and "1,500" does not."""
    marks = []
    for cell in cells:
        if "," in cell or "." in cell:
            fits = [mark for mark in ".," if number(cell, mark) is not None]
            marks += fits if len(fits) == 1 else []
    return marks


def read_number(name: str, decimal: str | None, feature: bool, cell: str) -> float | None:
    """A cell of the column `name`: its number, None if it is missing, or `BadRow`.

    `decimal` is None when nothing in the file tells the column's decimal mark.
    """
    try:
        if decimal == "." or "." not in cell:
            plain = float(cell.replace(",", ".") if decimal == "," else cell)
            if plain - plain == 0 and "_" not in cell:
                return plain
    except ValueError:
        pass
    if is_missing(cell):
        return None
    if feature and (truth := TRUTH.get(cell.strip().lower())) is not None:
        return float(truth)
    readings = {number(cell, mark) for mark in decimal or ".,"} - {None}
    if len(readings) > 1:
        raise BadFile(
            f"{quote(name)} is {quote(cell)}, where the mark may set off decimals or thousands; "
            "say which is the decimal mark with --decimal . or --decimal ,"
        )
    if not readings:
        detail = f"{quote(name)} is {quote(cell)}, which is not a finite number"
        if feature:
            detail += "; if the column holds categories, name it with --categorical"
        raise BadRow("not a number", detail)
    return readings.pop()


def click(cell: str, blank_is_no: bool = False, cost: float | None = None) -> bool:
    """Whether a cell says that there was a click. With `cost`, that number is a click and no other is."""
    text = cell.strip().lower()
    if text in _CLICK_WORDS:
        return _CLICK_WORDS[text]
    values = [value for mark in ".," if (value := number(text, mark)) is not None]
    if values and cost is not None:
        return math.isclose(values[0], cost, rel_tol=1e-6)
    for value in values:
        if value in (0, 1):
            return value == 1
    if is_missing(text):
        if blank_is_no:
            return False
        raise BadRow("no outcome", f"the click is {quote(cell)}; write 0 where there was no click")
    advice = "; if the column holds costs, say which is a click with --click-cost" if values else ""
    raise BadRow(
        "invalid click", f"the click is {quote(cell)}; it must be 0 or 1, true or false, yes or no{advice}"
    )


def label(cell: str) -> str:
    """An id or a category, or "" for none. A data frame writes 7 as 7.0 once its column has a gap."""
    text = cell.strip().rstrip("\0")
    if not text.isascii():
        # The same word, whichever system composed its accents or spaced it.
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(" \u200b\ufeff")
    if text in NO_TEXT:
        return ""
    if text.endswith("0") and (whole := _WHOLE.fullmatch(text)):
        return whole[1]
    return text


def propensity(value: float | None) -> float | None:
    """Check the chance that a log gives for the arm that it showed."""
    if value is None or 1e-300 <= value <= 1:
        return value
    # Single-precision sums overshoot 1 by a few units in the last place.
    if 1 < value <= 1 + 1e-6:
        return 1.0
    raise BadRow("invalid propensity", f"the propensity is {value:g}; it must be above 0 and at most 1")


def click_value(name: str, value: float) -> float:
    """Check what a click is worth."""
    if not 0 <= value <= LARGEST_VALUE:
        raise BadRow(
            "invalid value", f"{quote(name)} is {value:g}; a value must be from 0 to {LARGEST_VALUE:g}"
        )
    return value + 0.0


def weight(value: float | None) -> float:
    """Check how many decisions a row stands for, which is one unless it says."""
    if value is not None and not 0 < value <= 1e12:
        raise BadRow("invalid weight", f"the weight is {value:g}; it must be above 0 and at most 1e12")
    return value or 1.0
