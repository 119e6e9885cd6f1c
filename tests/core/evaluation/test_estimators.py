import math

import numpy as np
import pytest
from estimators.bandits import ips, snips
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.replay import coverage
from benchmarks.replay.logs import KINDS, scenario
from logucb_core.evaluation import Interval, Verdict
from logucb_core.evaluation.estimators import Tally
from logucb_core.evaluation.verdicts import judge


def tally_of(weight, click, *more):
    tally = Tally()
    tally.add(np.array(weight, dtype=float), np.array(click, dtype=float), *more)
    return tally


def draw(kind, click_rate, events):
    rng = np.random.default_rng(0)
    return scenario(kind, click_rate, rng).draw(events, rng)


def test_ips_and_snips_equal_vw_estimators():
    log = draw("skewed", 0.05, 3000)
    theirs = ips.Estimator(), snips.Estimator()
    for estimator in theirs:
        for chance, propensity, click in zip(log.chance, log.propensity, log.click, strict=True):
            estimator.add_example(p_log=propensity, r=click, p_pred=chance)
    tally = tally_of(log.chance / log.propensity, log.click)
    assert tally.ips().value == pytest.approx(theirs[0].get(), rel=1e-12)
    assert tally.snips().value == pytest.approx(theirs[1].get(), rel=1e-12)


def test_weighted_estimates_follow_their_definitions_however_the_log_is_split():
    log = draw("sampled", 0.05, 3000)
    w, r, s, q, m = log.chance / log.propensity, *log[2:]
    tally = Tally()
    for part in np.array_split(np.arange(3000), 7):
        tally.add(w[part], r[part], s[part], q[part], m[part])
    logged = np.average(r, weights=s)
    for estimate, expected in (
        (tally.ips(), np.average(w * r, weights=s)),
        (tally.snips(), np.average(r, weights=s * w)),
        (tally.doubly_robust(), np.average(m + w * (r - q), weights=s)),
    ):
        assert estimate.value == pytest.approx(expected)
        assert estimate.lift.value == pytest.approx(expected / logged - 1)
    assert tally.effective_sample_size == pytest.approx((s * w).sum() ** 2 / ((s * w) ** 2).sum())


@pytest.mark.parametrize("clicks", [0, 1, 7, 300])
def test_equal_weights_give_the_exact_binomial_and_poisson_bounds(clicks):
    tally = tally_of(np.ones(1000), np.arange(1000) < clicks)
    exact = stats.binomtest(clicks, 1000).proportion_ci()
    assert (tally.snips().low, tally.snips().high) == pytest.approx(exact)
    assert tally.logged()[1:] == pytest.approx(exact)
    assert stats.poisson.cdf(clicks, 1000 * tally.ips().high) == pytest.approx(0.025)
    if clicks:
        assert stats.poisson.sf(clicks - 1, 1000 * tally.ips().low) == pytest.approx(0.025)


def test_lift_on_a_uniform_log_is_the_exact_bound_on_the_share_of_clicks_that_match():
    matches = np.arange(40_000) % 4 == 0
    clicks = np.r_[np.flatnonzero(matches)[:20], np.flatnonzero(~matches)[:30]]
    lift = tally_of(4 * matches, np.isin(np.arange(40_000), clicks)).ips().lift
    exact = stats.binomtest(20, 50).proportion_ci()
    assert lift == pytest.approx((0.6, 4 * exact.low - 1, 4 * exact.high - 1))


def test_pairing_makes_the_lift_of_a_similar_policy_far_tighter_than_its_click_rate():
    rng = np.random.default_rng(0)
    estimate = tally_of(rng.choice([0.9, 1.1], 100_000), rng.random(100_000) < 0.01).ips()
    assert estimate.lift.high - estimate.lift.low < 0.2 * (estimate.high - estimate.low) / estimate.value


def test_one_tiny_propensity_does_not_make_the_interval_useless():
    weight = np.r_[2000.0, np.full(9999, 0.8)]
    assert tally_of(weight, np.arange(10_000) % 100 == 1).ips().high < 0.2


def test_the_unit_of_sample_weights_changes_nothing():
    log = draw("uniform", 0.01, 5000)
    plain, scaled = (tally_of(log.chance / log.propensity, log.click, s).snips() for s in (1.0, 8.0))
    assert (scaled.low, scaled.high, *scaled.lift) == pytest.approx((plain.low, plain.high, *plain.lift))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("click_rate", [0.01, 0.001])
def test_intervals_cover_the_truth_without_being_useless(kind, click_rate):
    result = coverage.measure(kind, click_rate, events=5000, runs=80, seed=0)
    width, normal = result.pop("width"), result.pop("normal")
    assert min(result.values()) >= 0.9
    assert kind == "missing" or width < 4
    assert kind == "same" or normal < 0.95


event = st.tuples(
    st.sampled_from([0, 1e-200, 1e-9, 0.5, 1, 30, 1e12]),
    st.booleans(),
    st.sampled_from([1e-12, 1, 1, 7, 1e12]),
    st.sampled_from([0, 0.01, 1]),
    st.sampled_from([0, 0.01, 1]),
)


@given(st.lists(event, min_size=1, max_size=6))
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
def test_every_interval_is_finite_and_holds_its_estimate(events):
    tally = Tally()
    tally.add(*np.array(events, dtype=float).T)
    for estimate in (tally.ips(), tally.snips(), tally.doubly_robust()):
        assert 0 <= estimate.low <= estimate.value <= estimate.high < math.inf
        assert (estimate.lift is None) == (tally.clicks == 0)
        if estimate.lift:
            assert -1 <= estimate.lift.low <= estimate.lift.value <= estimate.lift.high < math.inf


@pytest.mark.parametrize(
    ("lift", "clicks", "verdict"),
    [
        (Interval(0.2, 0.01, 0.4), 100, Verdict.BETTER),
        (Interval(-0.2, -0.4, -0.01), 100, Verdict.WORSE),
        (Interval(0.0, -0.04, 0.04), 100, Verdict.SAME),
        (Interval(0.0, -0.04, 0.2), 100, Verdict.UNKNOWN),
        (Interval(9.0, 2.0, 20.0), 3, Verdict.UNKNOWN),
        (None, 0, Verdict.UNKNOWN),
    ],
)
def test_verdicts(lift, clicks, verdict):
    assert judge(lift, clicks) is verdict
