import math
from collections import Counter

import numpy as np
import pytest

from benchmarks.replay import shadow_coverage
from logucb_core import InputError
from logucb_core.evaluation import SHADOW_FIELDS, Verdict, click_sums, impression_sums, shadow_report


def sums_of(*groups):
    """Each group is (chance, propensity, impressions, clicks)."""
    sums = Counter()
    for chance, propensity, impressions, clicks in groups:
        sums.update({name: impressions * x for name, x in impression_sums(chance, propensity).items()})
        sums.update({name: clicks * x for name, x in click_sums(chance, propensity).items()})
    return sums


def test_increments_in_any_order_give_the_plain_estimates_and_every_prefix_can_be_read():
    rng = np.random.default_rng(0)
    chance, propensity, click = rng.random(200), rng.uniform(0.01, 1, 200), rng.random(200) < 0.2
    increments = [
        *map(click_sums, chance[click], propensity[click]),
        *map(impression_sums, chance, propensity),
    ]
    for order in (range(len(increments)), rng.permutation(len(increments))):
        sums = Counter()
        for step, index in enumerate(order):
            sums.update(increments[index])
            if step % 10 == 0:
                rate = shadow_report(sums).click_rate
                assert 0 <= rate.low <= rate.value <= rate.high <= 1
        report = shadow_report(sums)
        assert set(sums) <= set(SHADOW_FIELDS)
        assert (report.impressions, report.clicks) == (200, click.sum())
        assert report.agreement.value == pytest.approx(chance.mean())
        assert report.click_rate.value == pytest.approx((chance / propensity * click).mean())
        assert report.lift.value == pytest.approx((chance / propensity)[click].mean() - 1)


def test_the_stored_names_keep_their_meaning():
    assert impression_sums(0.5, 0.1) == {
        "impressions": 1,
        "agreement": 0.5,
        "evaluated": 1,
        "weight:2": 5,
        "square:2": 25,
    }
    assert click_sums(0.5, 0.1) == {"clicks": 1, "click_weight": 5, "click_square": 25}


def test_nothing_is_claimed_without_data():
    report = shadow_report({})
    assert (report.agreement, report.click_rate, report.lift) == (None, None, None)
    assert report.verdict is Verdict.UNKNOWN


def test_an_unknown_propensity_counts_for_agreement_alone():
    report = shadow_report(sums_of((0.25, None, 1000, 30)))
    assert (report.impressions, report.evaluated, report.click_rate) == (1000, 0, None)
    assert 0.19 < report.agreement.low < 0.25 < report.agreement.high < 0.31


def test_no_click_yet_still_bounds_the_rate():
    assert 3.7e-4 < shadow_report(sums_of((0.5, 0.5, 10_000, 0))).click_rate.high < 8e-4


@pytest.mark.parametrize(
    ("matching", "verdict"), [(50, "better"), (25, "too little data to tell"), (4, "worse")]
)
def test_250_clicks_at_one_in_a_thousand_show_a_large_change_among_10_arms(matching, verdict):
    sums = sums_of((1.0, 0.1, 25_000, matching), (0.0, 0.1, 225_000, 250 - matching))
    assert shadow_report(sums).verdict == verdict


def test_a_tiny_propensity_cannot_overflow_the_sums():
    sums = sums_of((1.0, 5e-324, 1, 1), (0.5, 0.5, 1000, 20))
    report = shadow_report(sums)
    assert all(map(math.isfinite, [*sums.values(), *report.click_rate, *report.lift]))
    assert report.verdict is Verdict.UNKNOWN


@pytest.mark.parametrize(("chance", "propensity"), [(math.nan, 0.5), (2, 0.5), (0.5, 0), (0.5, math.nan)])
def test_what_is_no_probability_is_refused(chance, propensity):
    with pytest.raises(InputError, match="it must be"):
        impression_sums(chance, propensity)


@pytest.mark.parametrize("kind", ["uniform", "hidden", "floor"])
def test_intervals_hold_at_every_look_where_a_fixed_time_interval_fails(kind):
    result = shadow_coverage.measure(kind, 0.001, runs=20, looks=25, seed=0)
    width = result.pop("width")
    assert kind == "floor" or width < 2.5
    assert result.pop("normal") < 0.9
    assert min(result.values()) >= 0.9
