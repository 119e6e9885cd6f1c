"""The flags that say how to read logs, which `replay` and `train` share."""

import argparse
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import fields
from functools import partial
from typing import Any

from tqdm import tqdm

from logucb.offline.readers import Log, LogOptions
from logucb.offline.readers.options import CHOICES

_COLUMNS = {
    "arm": "the id of the arm that was shown",
    "click": "whether it was clicked",
    "propensity": "the chance that it had of being shown",
    "time": "when it was shown",
    "candidates": "the arms that could have been shown",
    "weight": "how many decisions the row stands for",
    "id": "the impression's id; rows that repeat one are merged",
    "position": "where in a list the arm was shown",
    "list": "an id that the rows of one list share",
    "value": "what a click is worth, such as a bid",
}
_KINDS = {
    "categorical": "columns to use as categories, even if they hold numbers",
    "numeric": "columns to use as numbers",
    "tags": "columns whose lists are sets of ids, and not vectors",
    "ignore": "columns to leave out",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the files and the flags for reading them."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="logs, oldest first; - is standard input")
    add = parser.add_argument_group(
        "reading logs", "Each is worked out from the file unless given."
    ).add_argument
    add("--skip-bad-rows", action="store_true", help="skip and count bad rows, rather than stop at the first")
    add("--format", choices=CHOICES["format"], help="the format; csv covers any delimiter")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="what separates cells, such as ';' or tab")
    add("--decimal", choices=CHOICES["decimal"], metavar="MARK", help="the decimal mark, '.' or ','")
    add("--date-order", choices=CHOICES["date_order"], help="how to read a date such as 01/02/2024")
    add("--time-format", metavar="PATTERN", help="how times are written, such as %%y%%m%%d%%H, or epoch")
    add("--keep-repeats", action="store_true", help="count each row, even if its event id came before")
    for role, meaning in _COLUMNS.items():
        add(f"--{role}-column", metavar="NAME", help=f"the column with {meaning}")
    add("--first-position", type=int, choices=(0, 1), help="the number of a list's first position")
    add("--arm-features", metavar="FILE", help="a table with a row of features for each arm")
    for kind, meaning in _KINDS.items():
        add(f"--{kind}", type=_names, action="extend", default=[], metavar="NAME,...", help=meaning)
    add("--click-cost", type=float, metavar="COST", help="in a log of costs, a click's cost (usually -1)")
    add("--log-model", metavar="NAME", help="in an export of several models, the one to read")


@contextmanager
def open_log(args: argparse.Namespace) -> Iterator[Log]:
    """The log that the flags describe, with a progress bar when standard error is a terminal."""
    options = LogOptions(**{field.name: getattr(args, field.name) for field in fields(LogOptions)})
    bar = tqdm(unit="B", unit_scale=True, leave=False, disable=None)
    with bar, closing(Log(args.files, options, partial(show_progress, bar))) as log:
        yield log


def show_progress(bar: Any, stage: str, done: int, total: int | None) -> None:
    """Move a tqdm bar to `done`, starting it afresh at each new stage."""
    if not bar.disable and bar.desc != stage:
        bar.desc = stage
        bar.reset(total)
    bar.update(done - bar.n)


def _delimiter(text: str) -> str:
    return "\t" if text in ("tab", "\\t") else text


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]
