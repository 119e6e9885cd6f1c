import numpy as np
import pytest

from logucb_core.calibrated.feedback.sparse_table import SparseTable


def add(table, keys, limit=10**6):
    entries = table.find(keys)
    missing = entries == 0
    entries[missing] = table.insert(keys[missing], limit)
    table.add(entries, np.ones(len(keys)), np.full(len(keys), 0.5))


@pytest.mark.parametrize("shift", [0, 32])
def test_it_counts_as_a_dict_does_while_it_grows(shift):
    rng, table = np.random.default_rng(0), SparseTable.empty()
    keys = rng.integers(1, 5000, 20_000).astype(np.uint64) << np.uint64(shift)
    for part in np.array_split(keys, 70):
        add(table, part)
    distinct, counts = np.unique(keys, return_counts=True)
    assert table.size == len(distinct) + 1
    np.testing.assert_array_equal(table.sums[table.find(distinct)], np.outer(counts, [1, 0.5]))
    assert not table.find(distinct + np.uint64(2**50)).any()


def test_a_full_table_takes_the_keys_that_came_first():
    table, keys = SparseTable.empty(), np.array([9, 3, 9, 7, 1, 3], np.uint64)
    add(table, keys, limit=4)
    assert table.sums[table.find(keys), 0].tolist() == [2, 2, 2, 1, 0, 2]


def test_learning_sees_sums_only_once_they_are_settled():
    table, keys = SparseTable.empty(), np.array([5], np.uint64)
    add(table, keys)
    assert table.settled[table.find(keys), 0] == 0
    table.settle(1)
    assert table.settled[table.find(keys), 0] == 1


def test_the_most_useful_are_kept_and_ties_go_to_the_newest():
    table, keys = SparseTable.empty(), np.arange(1, 7, dtype=np.uint64)
    add(table, keys)
    table.settle(6)
    table.keep(np.array([0, 5, 1, 1, 0, 9, 1], float), 5)
    assert (table.find(keys) > 0).tolist() == [True, False, True, False, True, True]


def test_a_few_keys_are_found_where_many_are():
    table, keys = SparseTable.empty(), np.random.default_rng(0).integers(1, 2**64, 3000, np.uint64)
    add(table, keys[::2])
    few = [table.find(part) for part in keys.reshape(-1, 3, 2)]
    np.testing.assert_array_equal(np.ravel(few), table.find(keys))
    assert np.count_nonzero(few) == 1500
