import json

import pytest

from logucb.config import ModelConfig
from logucb.config.tables import changed, table_of

THEORY = {"dimension": 2, "norm_bound": 1, "horizon": 100}
TABLES = [
    {},
    {"policy": "thompson", "half_life": "7d", "tags": ["ids"], "log_max_bytes": "1MiB", "max_staleness": 0.5},
    {
        "floor": 0.1,
        "half_life": 60,
        "radius": 1,
        "ignore": ["x"],
        "challengers": {
            "same": {},
            "plain": {"half_life": "none", "radius": 2, "ignore": []},
            "paper": {"policy": "logucb1", **THEORY},
        },
    },
    {
        "policy": "logucb1",
        **THEORY,
        "challengers": {"two": {"policy": "logucb2"}, "c": {"bonus": "calibrated"}},
    },
    {"challengers": {"won": {"floor": 0.2, "radius": 1}, "other": {"policy": "greedy"}}, "promote": "won"},
]


@pytest.mark.parametrize("table", TABLES)
def test_a_models_table_gives_the_same_model_after_a_trip_through_json(table):
    model = ModelConfig.from_table("ads", table)
    again = ModelConfig.from_table("ads", json.loads(json.dumps(table_of(model))))
    assert vars(again) == vars(model) | {"promote": None}


def test_a_change_reaches_into_one_challenger_and_leaves_the_rest():
    table = {"floor": 0, "challengers": {"a": {"radius": 1, "floor": 0.1}, "b": {}}}
    assert changed(table, {"challengers": {"a": {"radius": None, "policy": "greedy"}}}) == {
        "floor": 0,
        "challengers": {"a": {"floor": 0.1, "policy": "greedy"}, "b": {}},
    }
    assert changed(table, {"challengers": {"a": None, "b": None}}) == {"floor": 0}
    assert changed(table, {"challengers": None, "detect_changes": False}) == {
        "floor": 0,
        "detect_changes": False,
    }
    assert table == {"floor": 0, "challengers": {"a": {"radius": 1, "floor": 0.1}, "b": {}}}
