"""Finding the columns for positions, lists and values.

A table need not have them, and a feature may have one of their usual names. So a column that is found by its
name alone has the role only if nearly all of its cells fit it.
"""

from collections.abc import Collection, Sequence

from logucb.offline.readers import roles
from logucb.offline.readers.columns import Columns
from logucb.offline.readers.errors import BadFile, listing, quote
from logucb.offline.readers.options import LogOptions

# The first name that a table has wins.
POSITION_NAMES = [
    "position",
    "arm_position",
    "ad_position",
    "item_position",
    "list_position",
    "slot_position",
    "position_index",
    "slot_index",
]
POSITION_NAMES_IN_LISTS = ["slot_number", "slot", "rank", "pos"]
"""These have other meanings too, so they count only beside a list id."""
LIST_NAMES = [
    "list_id",
    "slate_id",
    "ranking_id",
    "request_id",
    "page_view_id",
    "auction_id",
    "search_id",
    "query_id",
]
VALUE_NAMES = [
    "arm_value",
    "value_per_click",
    "click_value",
    "bid",
    "bid_amount",
    "bid_price",
    "cpc_bid",
    "max_cpc",
    "value",
]

# Up to this share of cells that do not fit are mistakes to report, and not a sign of another meaning.
MISTAKES = 0.05


def find(
    role: str, usual: Sequence[str], columns: Columns, options: LogOptions, taken: Collection[int]
) -> int | None:
    """The column that the role's option names, or else the first with a usual name that is not spoken for."""
    names, stated = columns.names, getattr(options, f"{role}_column")
    if stated is None:
        others = (options.position_column, options.list_column, options.value_column)
        unfree = {*taken, *columns.stated, *columns.table.context_columns}
        unfree.update(found for name in others if name and (found := roles.find(names, name)) is not None)
        free = {roles.key(name): place for place, name in enumerate(names) if place not in unfree}
        return next((free[key] for key in map(roles.key, usual) if key in free), None)
    place = roles.find(names, stated)
    if place is None and role != "value":
        raise BadFile(f"--{role}-column is {quote(stated)}, and the columns are {listing(names)}")
    if place in taken:
        raise BadFile(f"the column {quote(stated)} was given two roles")
    return place


def is_value_name(name: str) -> bool:
    return roles.key(name) in _VALUE_KEYS


_VALUE_KEYS = frozenset(map(roles.key, VALUE_NAMES))
