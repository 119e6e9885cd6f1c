from dataclasses import replace

import numpy as np
import pytest

from benchmarks.regret.lists import against_random_and_vowpal, lists_table
from benchmarks.regret.served import measure
from benchmarks.regret.targets import OWN, TUNED
from logucb_core.simulation import LIST_WORLDS

LUCK = np.linspace(0.5, 1.5, 10)


def standings(bids=0.11, lists=0.11, truth=0.6):
    def own(regret, truth):
        return {OWN: {"regret": regret * LUCK, "effects": np.tile([truth, 0.6, 0.5, 0.7], (10, 2, 1))}}

    return {
        "lists": {**own(lists, truth), TUNED["vowpalwabbit"]: {"regret": 0.2 * LUCK[:4]}},
        "bids": own(bids, 0.6),
        "cascade": own(0.5, np.nan),
    }


@pytest.mark.parametrize(
    ("fault", "met"),
    [
        ({}, [True, True, True]),
        ({"bids": 0.13}, [False, True, True]),
        ({"lists": 0.13}, [True, False, True]),
        ({"truth": 0.75}, [True, True, False]),
    ],
)
def test_each_target_can_be_missed(fault, met):
    assert [found.met for found in against_random_and_vowpal(standings(**fault), {}) if found.target] == met


def test_the_table_says_what_regret_is_in():
    assert lists_table(standings()).splitlines()[3] == "| bids | value | 0.110 ± 0.026 | 10 |  |  |"


def test_a_served_run_ranks_by_value_and_recovers_the_positions():
    found = measure(replace(LIST_WORLDS["bids"], rounds=3000, click_rate=0.1, batch_size=100), 0)
    assert found["regret"] < 0.4
    truth, estimate, low, high = np.transpose(found["effects"])
    assert truth == pytest.approx([0.56, 0.32], abs=0.02)
    assert estimate == pytest.approx(truth, rel=0.3)
    assert np.all((low < estimate) & (estimate < high))
