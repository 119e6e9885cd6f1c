"""The stored form of the tail. A state that has one is of format version 2."""

from typing import Any

import numpy as np

from logucb_core.calibrated.codec.click_model import Arrays
from logucb_core.calibrated.codec.numbers import finite, non_negative
from logucb_core.calibrated.encoding.terms import MAX_FEATURES, TermEncoder
from logucb_core.calibrated.feedback.sparse_table import SparseTable
from logucb_core.calibrated.fitting.tail import Tail, TailTotals


def dump_tail(tail: Tail) -> tuple[dict[str, Any], Arrays]:
    table, totals, used = tail.table, tail.totals, slice(tail.table.size)
    values = {
        "features": [tail.contexts.names, tail.arms.names],
        "expected": totals.expected,
        "expected_by_head": totals.expected_by_head,
        "context_terms": totals.context_terms,
        "arm_terms": totals.arm_terms,
        "time": totals.time,
        "prior_due": totals.prior_due,
    }
    unsettled = np.isinf(table.last_used[used])
    variances = tail.variances.reshape(MAX_FEATURES, -1)
    return {"tail": values}, {
        "tail.keys": table.keys[used].view(np.int64).copy(),
        "tail.groups": table.groups[used].copy(),
        "tail.sums": table.sums[used].copy(),
        "tail.last_used": np.where(unsettled, -1, table.last_used[used]),
        "tail.settled": table.settled[used][unsettled],
        "tail.variances": variances[: tail.contexts.size, : tail.arms.size].copy(),
    }


def load_tail(values: dict[str, Any], arrays: Arrays) -> Tail:
    """The caller has it `follow` the model. Raises `ValueError` if it does not hold together."""
    if "tail" not in values:
        return Tail()
    stored = values["tail"]
    contexts, arms = (TermEncoder(list(map(str, names)), (), {}) for names in stored["features"])
    keys, groups, sums, last_used, settled, variances = (
        arrays[f"tail.{key}"] for key in ("keys", "groups", "sums", "last_used", "settled", "variances")
    )
    unsettled, size = np.flatnonzero(last_used < 0), max(1, keys.size)
    for name, array, shape, kind, lowest, highest in (
        ("keys", keys, (size,), np.int64, -np.inf, np.inf),
        ("groups", groups, (size,), np.int16, 0, MAX_FEATURES**2),
        ("sums", sums, (size, 2), np.float64, 0, 1e100),
        ("last_used", last_used, (size,), np.float64, -1, values["progress"]["events"] + 1),
        ("settled", settled, (len(unsettled), 2), np.float64, 0, 1e100),
        ("variances", variances, (contexts.size, arms.size), np.float64, 0, 1e3),
    ):
        if array.shape != shape or array.dtype != kind or not ((array >= lowest) & (array < highest)).all():
            raise ValueError(f"tail.{name} has the wrong shape or type, or is out of range")
    if keys[0] or sums[0].any() or not np.diff(np.sort(keys)).all():
        raise ValueError("tail.keys must be distinct, and start with the empty entry")
    table = SparseTable(keys.view(np.uint64).copy(), groups.copy(), sums.copy(), last_used.copy())
    table.settled[unsettled] = settled
    table.unsettle(unsettled)
    totals = TailTotals(
        non_negative(stored["expected"]),
        non_negative(stored["expected_by_head"]),
        non_negative(stored["context_terms"]),
        non_negative(stored["arm_terms"]),
        finite(stored["time"]),
        int(stored["prior_due"]),
    )
    every = np.zeros((MAX_FEATURES, MAX_FEATURES))
    every[: contexts.size, : arms.size] = variances
    return Tail(table, totals, every.ravel(), contexts, arms)
