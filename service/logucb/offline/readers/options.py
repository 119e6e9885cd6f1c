"""What a user can say about a log when its content does not."""

import io
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from logucb.offline.readers.compact_times import EPOCH_FORMAT
from logucb.offline.readers.errors import LogError, quote

CHOICES = {
    "format": ("csv", "jsonl", "parquet", "vw", "vw-cb", "vw-json", "dsjson", "r6"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
}


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a log. An option that is unset is worked out from the file.

    Each is the flag of the same name; docs/reference/log-formats.md has the rules.

    Args:
        format: "csv" (with any delimiter), "jsonl", "parquet", "vw", "vw-cb", "vw-json", "dsjson" or "r6".
        encoding: the text encoding, such as "cp1251".
        delimiter: the character that separates cells.
        decimal: the decimal mark, "." or ",".
        date_order: how to read a date such as 01/02/2024: "dmy", "mdy" or "ymd".
        time_format: a `strptime` pattern such as "%y%m%d%H", or "epoch" for a count since 1970.
        arm_column, click_column, propensity_column, time_column: the column that holds each.
        candidates_column: the column with the arms that could have been shown.
        weight_column: the column with how many decisions a row stands for.
        id_column: the column with each impression's id.
        position_column: the column with where in a list the arm was shown.
        first_position: the number of a list's first position, 0 or 1.
        list_column: the column with an id that the placements of one list share.
        value_column: the column with what a click is worth, in the log, its candidates or `arm_features`.
        keep_repeats: count each row as an impression, even if its id came before.
        arm_features: the path of a table with a row of features for each arm.
        categorical, numeric, ignore: the columns to use as categories, to use as numbers, and to leave out.
        tags: the columns whose lists are sets of ids, and not vectors.
        click_cost: in a log of costs, a click's cost.
        log_model: in an export of several models, the one to read.
        skip_bad_rows: skip and count bad rows, rather than stop at the first.

    >>> options = LogOptions(arm_column="creative", categorical=["zip"], skip_bad_rows=True)
    """

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None

    arm_column: str | None = None
    click_column: str | None = None
    propensity_column: str | None = None
    time_column: str | None = None
    candidates_column: str | None = None
    weight_column: str | None = None
    id_column: str | None = None
    position_column: str | None = None
    first_position: int | None = None
    list_column: str | None = None
    value_column: str | None = None
    keep_repeats: bool = False
    arm_features: str | os.PathLike[str] | None = None
    categorical: Sequence[str] = ()
    numeric: Sequence[str] = ()
    ignore: Sequence[str] = ()
    tags: Sequence[str] = ()

    click_cost: float | None = None
    log_model: str | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                raise LogError(f"{name} is {quote(getattr(self, name))}; it must be one of {allowed}")
        for name in ("categorical", "numeric", "ignore", "tags"):
            if isinstance(getattr(self, name), str):
                raise LogError(f"{name} must be a list of column names, not one string")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise LogError(f"delimiter is {quote(self.delimiter)}; it must be one character, and no quote")
        if self.first_position not in (None, 0, 1):
            raise LogError(f"first_position is {quote(self.first_position)}; it must be 0 or 1")
        if self.click_cost is not None and not math.isfinite(self.click_cost):
            raise LogError(f"click_cost is {self.click_cost}; it must be finite")
        if self.time_format not in (None, EPOCH_FORMAT) and not _is_date_pattern(self.time_format or ""):
            raise LogError(
                f"time_format is {quote(self.time_format)}; it must be 'epoch', or a pattern with a year, "
                "such as %Y%m%d%H"
            )
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, ValueError):
                raise LogError(f"encoding is {quote(self.encoding)}, which is no known encoding") from None


def _is_date_pattern(pattern: str) -> bool:
    moment = datetime(2024, 10, 21, tzinfo=UTC)
    try:
        return datetime.strptime(moment.strftime(pattern), pattern).year == moment.year
    except (ValueError, re.error):
        return False
