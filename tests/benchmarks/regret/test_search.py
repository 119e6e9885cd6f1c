import math

import numpy as np
import pytest

from benchmarks.regret.cache import Cache, OutOfTimeError
from benchmarks.regret.search import Axis, Family, tune

AXES = {"rate": Axis(range(9)), "wait": Axis(range(4), limit=0), "crosses": Axis("abc", ordered=False)}


def bowl(lowest_rate):
    def regret(point, seed):
        noise = np.random.default_rng([seed, point["rate"], point["wait"]]).normal(0, 0.01)
        penalty = (point["crosses"] != "c") + (point["kind"] != "good")
        return 1 + seed % 3 + abs(point["rate"] - lowest_rate) + point["wait"] + penalty + noise

    return regret


@pytest.mark.parametrize(("lowest", "edges"), [(6, []), (1, []), (8, ["rate"]), (0, ["rate"])])
def test_the_search_finds_the_lowest_point_and_says_when_it_is_on_an_edge(lowest, edges):
    families = [
        Family({"kind": kind, "rate": 3, "wait": 2, "crosses": "a"}, AXES) for kind in ("poor", "good")
    ]
    found = tune(families, bowl(lowest), few=1, many=4)
    assert found.settings == {"kind": "good", "rate": lowest, "wait": 0, "crosses": "c"}
    assert found.edges == edges
    assert found.points < 2 * 9 * 4 * 3 / 4


def test_a_stopped_run_keeps_what_it_finished(tmp_path):
    assert Cache(tmp_path).get(["a", 1], lambda: {"regret": 0.5}) == {"regret": 0.5}
    late = Cache(tmp_path, deadline=-math.inf)
    assert late.get(["a", 1], dict) == {"regret": 0.5}
    with pytest.raises(OutOfTimeError):
        late.get(["a", 2], dict)


def test_a_search_that_runs_out_says_so():
    family = Family({"kind": "good", "rate": 0, "wait": 0, "crosses": "c"}, AXES)
    found = tune([family], bowl(7), few=1, many=4, most_runs=4)
    assert (found.settings["rate"], found.complete) == (3, False)
