"""Which columns of a table hold the arm, the click, the propensity and so on."""

import re
import unicodedata
from collections.abc import Sequence, Set
from functools import lru_cache

from logucb.offline.readers.errors import BadFile, listing, quote
from logucb.offline.readers.options import LogOptions

# Names for each role, in tiers. The first tier with a match wins, and two matches within it are ambiguous.
_NAMES = {
    "arm": (
        "arm_id",
        "arm chosen_arm shown_arm selected_arm served_arm",
        "action_id chosen_action",
        "action ad_id item_id creative_id article_id banner_id offer_id variant_id",
        "ad item creative article banner offer variant treatment product_id content_id",
        "shown chosen choice product",
    ),
    "click": (
        "click clicked is_click is_clicked was_clicked has_click",
        "reward",
        "clicks",
        "label outcome y",
    ),
    "propensity": (
        "propensity propensity_score pscore",
        "action_prob action_probability logging_prob logging_probability arm_probability",
        "probability prob",
        "p",
    ),
    "time": (
        "timestamp",
        "event_time event_timestamp impression_time datetime ts shown_at served_at",
        "time created_at logged_at",
        "date",
    ),
    "candidates": (
        "candidates candidate_ids candidate_arms available_arms eligible_arms available_actions",
        "arms arm_ids actions",
    ),
    "weight": ("sample_weight sampling_weight importance_weight",),
    "id": ("decision_id", "impression_id", "event_id"),
}
# A field of the context is a feature. It has a role only if no other column fits, and in these first tiers.
_TIERS_IN_CONTEXT = {"arm": 6, "click": 4, "propensity": 4, "time": 2, "candidates": 1, "weight": 1, "id": 3}
MAPPABLE = ("arm", "click", "propensity", "time", "candidates", "weight", "id")
_TIERS = {
    name.replace("_", ""): (role, tier)
    for role, tiers in _NAMES.items()
    for tier, names in enumerate(tiers)
    for name in names.split()
}


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """A column's name as lower-case words: "Arm ID", "armId" and "arm_id" are the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:200]))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def key(name: str) -> str:
    """A column's name without its case, spaces and punctuation."""
    return "".join(words(name))


def usual_role(name: str) -> str | None:
    """The role that a column of this name usually has."""
    return _TIERS.get(key(name), (None, 0))[0]


def holds_candidates(name: str, options: LogOptions) -> bool:
    stated = options.candidates_column
    return usual_role(name) == "candidates" if stated is None else key(name) == key(stated)


def count_known(names: Sequence[str], options: LogOptions) -> int:
    """How many roles a would-be header names. A single letter proves nothing: Y is also a value."""
    keys = {key(name[:200]) for name in names} - {""}
    stated = {role for role in MAPPABLE if key(getattr(options, f"{role}_column") or "") in keys}
    usual = {_TIERS[name][0] for name in keys if name in _TIERS and len(name) > 1}
    if options.click_cost is not None and "cost" in keys:
        usual.add("click")
    return len(stated | usual | (keys & {"id"}))


def find(columns: Sequence[str], name: str) -> int | None:
    """The place of the column that a user named, exactly or else loosely."""
    if name in columns:
        return columns.index(name)
    return next((place for place, column in enumerate(columns) if key(column) == key(name) != ""), None)


def assign(columns: Sequence[str], options: LogOptions, in_context: Set[int] = frozenset()) -> dict[str, int]:
    """The place of each role's column, for the roles that the table has."""
    named = [name for name in columns if name]
    if len(set(named)) < len(named):
        twice = next(name for name in named if named.count(name) > 1)
        raise BadFile(f"two columns are named {quote(twice)}; rename one")
    places: dict[str, int] = {}
    for role in MAPPABLE:
        if (name := getattr(options, f"{role}_column")) is not None:
            if (place := find(columns, name)) is None:
                raise BadFile(f"--{role}-column is {quote(name)}, and the columns are {listing(columns)}")
            if place in places.values():
                raise BadFile(f"the column {quote(name)} was given two roles")
            places[role] = place
    stated = [*options.ignore, *options.categorical, *options.numeric, *options.tags]
    stated += filter(None, (options.position_column, options.list_column, options.value_column))
    taken = {*places.values(), *(find(columns, name) for name in stated)}
    usual = [
        (*_TIERS[key(name)], i) for i, name in enumerate(columns) if key(name) in _TIERS and i not in taken
    ]
    for role in _NAMES:
        matches = sorted((tier, place) for found, tier, place in usual if found == role)
        outer = [(tier, place) for tier, place in matches if place not in in_context]
        matches = outer or [(tier, place) for tier, place in matches if tier < _TIERS_IN_CONTEXT[role]]
        if role not in places and matches:
            tied = [columns[place] for tier, place in matches if tier == matches[0][0]]
            if len(tied) > 1 and role not in ("time", "id"):
                raise BadFile(f"the {role} may be in any of {listing(tied)}; choose with --{role}-column")
            places[role] = matches[0][1]
    return places


def first_time(columns: Sequence[str], options: LogOptions) -> int | None:
    """The column that would be the time if the fields of a context were columns like any other."""
    if options.time_column is not None:
        return None
    stated = {find(columns, name) for name in (*options.ignore, *options.categorical, *options.numeric)}
    times = [(_TIERS[key(name)][1], i) for i, name in enumerate(columns) if usual_role(name) == "time"]
    return next((place for _, place in sorted(times) if place not in stated), None)


def assign_log(
    columns: Sequence[str], options: LogOptions, in_context: Set[int] = frozenset()
) -> dict[str, int]:
    """As `assign`, for a log, which must say which arm was shown and whether it was clicked."""
    places = assign(columns, options, in_context)
    if (
        "click" not in places
        and options.click_cost is not None
        and (cost := find(columns, "cost")) is not None
    ):
        places["click"] = cost
    absent = [role for role in ("arm", "click") if role not in places]
    if absent:
        flags = " and ".join(f"--{role}-column" for role in absent)
        raise BadFile(
            f"no {' or '.join(absent)} column was found among {listing(columns)}; name it with {flags}. "
            "A table needs a header row"
            + (", and a column of costs needs --click-cost" if find(columns, "cost") is not None else "")
        )
    return places
