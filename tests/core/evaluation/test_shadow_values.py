from collections import Counter

import numpy as np
import pytest

from logucb_core.evaluation import click_sums, impression_sums, shadow_report
from logucb_core.evaluation.shadow_values import by_value, policy_value, served_value, value_sums

SERVED, POLICY = np.array([0.6, 0.3, 0.1]), np.array([0.1, 0.2, 0.7])
RATES, VALUES = np.array([0.04, 0.02, 0.01]), np.array([1.0, 2.0, 12.0])


def sums_after(count, rng, values=VALUES):
    shown, sums = rng.multinomial(count, SERVED), Counter()
    for arm, (impressions, clicks) in enumerate(zip(shown, rng.binomial(shown, RATES), strict=True)):
        for click, times, plain in ((False, impressions, impression_sums), (True, clicks, click_sums)):
            added = plain(POLICY[arm], SERVED[arm])
            if values[arm] is not None:
                added |= value_sums(POLICY[arm] / SERVED[arm], values[arm], click=click)
            sums.update({name: amount * times for name, amount in added.items()})
    return sums


def judged(sums):
    return by_value(shadow_report(sums), sums)


def test_the_intervals_cover_the_truth_at_every_look_and_value_overrules_clicks():
    rng, own, served = np.random.default_rng(0), POLICY @ (RATES * VALUES), SERVED @ (RATES * VALUES)
    missed = 0
    for _ in range(30):
        sums, covered = Counter(), True
        for count in (300, 3000, 200_000):
            sums.update(sums_after(count, rng))
            found = judged(sums).lift, policy_value(sums), served_value(sums)
            truths = own / served - 1, own, served
            covered &= all(i.low <= truth <= i.high for i, truth in zip(found, truths, strict=True))
        missed += not covered
    assert missed <= 1
    assert (shadow_report(sums).verdict, judged(sums).verdict) == ("worse", "better")


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_the_currency_changes_no_lift(unit):
    plain, scaled = (judged(sums_after(20_000, np.random.default_rng(1), VALUES * u)) for u in (1, unit))
    assert tuple(scaled.lift) == pytest.approx(tuple(plain.lift), rel=1e-3)


def test_an_arm_without_a_value_earns_1_and_zeros_give_no_lift():
    given, unset, zeros = (
        judged(sums_after(20_000, np.random.default_rng(2), values))
        for values in (VALUES, [None, 2.0, 12.0], [0.0] * 3)
    )
    assert tuple(unset.lift) == pytest.approx(tuple(given.lift), rel=0.01)
    assert (zeros.lift, zeros.verdict) == (None, "too little data to tell")
