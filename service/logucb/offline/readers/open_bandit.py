"""What sets the Open Bandit Dataset apart from other tables: its item file and its affinity columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from logucb.cache import Memo
from logucb.offline.readers import roles
from logucb.offline.readers.catalogue import IndexedArms
from logucb.offline.readers.columns import Columns
from logucb.offline.readers.row_features import merged, picker
from logucb.offline.readers.table import Cells, Table
from logucb_core import Arms, Features

_COLUMNS = {"itemid", "position", "click", "propensityscore"}
_ITEM_FILE = "item_context.csv"
_AFFINITY = re.compile(r"useritemaffinity(\d{1,9})")


def item_file(table: Table) -> Path | None:
    """The item_context.csv that lies beside an Open Bandit log, with its name in any case."""
    if not table.source.size or not set(map(roles.key, table.columns)) >= _COLUMNS:
        return None
    usual = Path(table.source.path).with_name(_ITEM_FILE)
    if usual.is_file():
        return usual
    with suppress(OSError):
        return min(
            (p for p in usual.parent.iterdir() if p.name.lower() == _ITEM_FILE and p.is_file()), default=None
        )
    return None


def affinity_columns(names: Sequence[str]) -> dict[str, int]:
    """For each item that has one, the place of the column with this user's affinity for it."""
    matches = (_AFFINITY.fullmatch(roles.key(name)) for name in names)
    return {match[1]: place for place, match in enumerate(matches) if match}


def affinity_reader(
    columns: Columns, places: Mapping[str, int], candidates: IndexedArms
) -> Callable[[Cells], Arms]:
    """A function from a row to the candidates, each with the row's affinity as a feature of its own."""
    plain, pick = candidates.arms, picker(list(places.values()))
    readers = [(candidates.places[item], columns.number_reader(place)) for item, place in places.items()]

    def build(texts: tuple[str, ...]) -> Arms:
        features = [plain.features(place) for place in range(len(plain))]
        for (place, read), text in zip(readers, texts, strict=True):
            if affinity := read(text):
                features[place] = merged(features[place], Features({"user_item_affinity": affinity}))
        return Arms(plain.ids, features)

    arms = Memo(build)
    return lambda row: arms[pick(row)]
