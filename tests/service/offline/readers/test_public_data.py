"""Real files from the Open Bandit Dataset and from Vowpal Wabbit's test sets, against their known values."""

import os
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.skipif("LOGUCB_TEST_DATA" not in os.environ, reason="LOGUCB_TEST_DATA is not set")
DATA = Path(os.environ.get("LOGUCB_TEST_DATA", ""))


@pytest.mark.parametrize(
    ("policy", "clicks", "ips", "snips", "effective"),
    [("random", 46, 0.0046, 0.0046, 10_000), ("bts", 69, 0.00300863, 0.00318942, 656)],
)
def test_open_bandit(read, policy, clicks, ips, snips, effective):
    result = read(DATA / "open-bandit" / policy / "men.csv")
    weights = np.array([1 / len(d.arms) / d.propensity for d in result])
    clicked = np.array([d.click for d in result])
    assert (len(result), clicked.sum()) == (10_000, clicks)
    assert weights @ clicked / len(result) == pytest.approx(ips, abs=5e-9)
    assert weights @ clicked / weights.sum() == pytest.approx(snips, abs=5e-9)
    assert round(weights.sum() ** 2 / (weights @ weights)) == effective
    assert len(result[0].context.categorical) == 4
    assert {d.position for d in result} == {0, 1, 2}
    assert "item_feature_0" in result[0].arms.features(33).numeric


@pytest.mark.parametrize(
    ("name", "click_cost", "events", "clicks", "skipped", "weight"),
    [
        ("cb_load.dat", None, 113, 41, 0, 1),
        ("dsjson_cb.json", None, 23, 12, 0, 1),
        ("cb_test.ldf", 0, 2, 1, 1, 1),
        ("cb_test_with_empty_shared_feature.ldf", 1, 2, 1, 1, 1),
        ("cb_simple_pdrop.json", None, 1, 1, 0, 10),
        ("cb_features_w_zero_vals.dsjson", None, 2, 2, 0, 1),
    ],
)
def test_vowpal_wabbit(read, name, click_cost, events, clicks, skipped, weight):
    result = read(DATA / "vw" / name, click_cost=click_cost)
    assert (len(result), sum(d.click for d in result), result.skipped.total()) == (events, clicks, skipped)
    assert result[0].weight == pytest.approx(weight)
