"""Features with more values than the head holds."""

import numpy as np
import pytest
from scipy.special import logit

from logucb_core import Arms, Bandit, Event, Features, Settings, State, StateError
from logucb_core.calibrated.encoding.vocabulary import CATEGORY
from tests.support import traffic
from tests.support.exact import model_of
from tests.support.wide import ADS, mixed_events, opposite_tastes, site, site_events, site_scores

RATES = opposite_tastes(100, 0.2, 0.05)


def tail_of(bandit):
    model_of(bandit)
    return bandit._learner._scheduler.tail


def mixed_scores(bandit, history):
    arms = Arms.of({event.arm_id: event.arm for event in history[-30:]})
    return traffic.scores(bandit, [(event.context, arms) for event in history[-20:]])


def test_two_ads_that_are_each_better_on_half_of_200_sites():
    rng, bandit, rates = np.random.default_rng(0), Bandit(), opposite_tastes(200, 0.02, 0.005)
    requests, wrong = [(site(number), ADS) for number in range(200)], []
    for _ in range(300):
        sites = rng.integers(200, size=500)
        decisions = bandit.choose_batch([requests[number] for number in sites], rng)
        earned = rates[sites, [decision.index for decision in decisions]]
        bandit.learn(
            d.impression(clicked=c) for d, c in zip(decisions, rng.random(500) < earned, strict=True)
        )
        wrong.append(np.mean(earned < 0.01))
    assert np.mean(wrong) < 0.27
    assert np.mean(wrong[-30:]) < 0.15


def test_rare_values_have_honest_estimates_intervals_and_bonuses():
    rng = np.random.default_rng(0)
    rates = 0.04 * np.exp(rng.normal(0, 0.4, (1500, 1)) + rng.normal(0, 0.6, (1500, 2)))
    shares = 1 / np.arange(20, 1520)
    bandit = traffic.taught(site_events(60_000, rates, shares=shares / shares.sum()), step=500)
    found = site_scores(bandit, range(1500))
    rare, frequent = slice(500, None), slice(50)
    assert found.click_rate[rare].sum() == pytest.approx(rates[rare].sum(), rel=0.1)
    covered = np.abs(found.log_odds - logit(rates)) < 1.96 * found.standard_error
    assert 0.9 < covered[rare].mean() < 0.99
    assert found.standard_error[rare].mean() > 1.5 * found.standard_error[frequent].mean()
    assert (site_scores(bandit, [10**6]).first_order > 0).all()


def test_a_feature_with_no_signal_shuts_itself_off():
    rng = np.random.default_rng(1)
    history = [
        e._replace(context=Features(categorical={**e.context.categorical, "noise": f"n{rng.integers(100)}"}))
        for e in site_events(30_000, RATES)
    ]
    bandit = traffic.taught(history, step=500)
    by_site, by_noise = (
        traffic.scores(bandit, [(Features.of({name: f"{name[0]}{i}"}), ADS) for i in range(100)]).log_odds
        for name in ("site", "noise")
    )
    assert by_noise.std() < 0.1 * by_site.std()


def test_tags_and_arm_attributes_are_learned():
    rng = np.random.default_rng(0)
    history = []
    for brand, *tags in rng.integers([60, 80, 80], size=(20_000, 3)).tolist():
        rate = 0.03 * (3 if brand % 2 else 1) * 2 ** sum(tag % 2 for tag in set(tags))
        likes, arm = Features.of({"likes": [f"t{t}" for t in tags]}), Features.of({"brand": f"b{brand}"})
        history.append(Event(likes, f"once-{len(history) % 3000}", arm, clicked=rng.random() < rate))
    arms = Arms.of({f"new-{i}": {"brand": f"b{i}"} for i in range(60)})
    asked = [(Features.of({"likes": [f"t{i}", f"t{i + 2}"]}), arms) for i in range(78)]
    rates = traffic.scores(traffic.taught(history, step=500), asked).click_rate
    assert rates[:, 1::2].mean() / rates[:, ::2].mean() == pytest.approx(3, rel=0.25)
    assert rates[1::2].mean() / rates[::2].mean() == pytest.approx(4, rel=0.3)


def test_one_long_call_learns_as_short_ones_do():
    history = site_events(20_000, RATES)
    whole, parts = (site_scores(traffic.taught(history, step=step), range(100)) for step in (20_000, 256))
    np.testing.assert_allclose(whole.log_odds, parts.log_odds)
    assert whole.click_rate.mean() == pytest.approx(RATES.mean(), rel=0.05)


@pytest.mark.parametrize("settings", [Settings(), Settings(half_life=10_000)])
def test_a_late_click_is_added_once_at_its_impressions_weight(settings):
    bandit = traffic.taught(site_events(5000, RATES), settings)
    tail = tail_of(bandit)

    def clicks():
        sums = tail_of(bandit).table.sums[: tail.table.size, 0][tail.table.groups[: tail.table.size] > 1]
        return sums * 2 ** (tail.totals.time / settings.half_life if settings.half_life else 0)

    before = clicks()
    bandit.learn([Event(site(7), "a", Features(), 1000.0, shown=False, clicked=True)])
    added = clicks() - before
    weight = 2**0.1 if settings.half_life else 1
    # One entry is the site's, and the other that of the site with the ad.
    assert added[np.abs(added) > 1e-9] == pytest.approx([weight, weight])


def test_clicks_that_all_come_late_give_about_the_same_estimates():
    history = site_events(20_000, RATES)
    prompt, late = (
        site_scores(traffic.taught(events, Settings(detect_changes=False)), range(100)).click_rate
        for events in (history, traffic.late(history))
    )
    for rate in (0.2, 0.05):
        assert prompt[rate == RATES].mean() == pytest.approx(rate, rel=0.25)
        assert late[rate == RATES].mean() == pytest.approx(prompt[rate == RATES].mean(), rel=0.15)


def test_a_value_that_becomes_common_moves_into_the_head_with_what_it_learned():
    settings, rates = Settings(detect_changes=False), opposite_tastes(100, 0.3, 0.03)
    bandit = traffic.taught(site_events(30_000, rates), settings, step=500)
    before = site_scores(bandit, [40]).click_rate[0]
    assert before[0] > 4 * before[1]
    # So light that they teach nothing, but frequent enough to earn a column.
    for _ in range(60):
        bandit.learn([Event(site(40), ad, Features(), weight=1e-9) for ad in "ab" * 100])
    layout = model_of(bandit).encoder.layout
    assert (CATEGORY, "site", "s40") in [layout.context.columns[i] for i in layout.per_arm]
    assert site_scores(bandit, [40]).click_rate[0] == pytest.approx(before, rel=0.1)


def test_a_passing_error_of_the_head_does_not_shrink_what_the_tail_expects():
    bandit = traffic.taught(site_events(3000, RATES), Settings(detect_changes=False))
    before = tail_of(bandit).renewal
    # Clicks with no impressions make the head expect far too much of a new arm, until it is shown.
    bandit.learn([Event(site(0), "new", Features(), 3000.0)])
    bandit.learn([Event(site(0), "new", Features(), 3000.0, shown=False, clicked=True)] * 12)
    assert bandit.choose(site(0), ["new"], np.random.default_rng(0)).click_rate > 0.6
    bandit.learn([Event(site(i % 100), "new", Features(), 3001.0, clicked=i % 12 == 0) for i in range(250)])
    assert tail_of(bandit).renewal == pytest.approx(before, rel=0.05)


def test_the_table_is_bounded_and_keeps_what_is_useful():
    rng, bandit = np.random.default_rng(0), Bandit(Settings(max_tail_entries=1000))
    history, most = site_events(20_000, RATES), 0
    for start in range(0, len(history), 100):
        once = [
            Event(site(f"once{start}-{i}"), "a", Features(), clicked=rng.random() < 0.1) for i in range(50)
        ]
        bandit.learn(history[start : start + 100] + once)
        most = max(most, bandit.info().tail_entries)
    assert 750 < most < 2000
    assert np.mean(site_scores(bandit, range(100)).click_rate.argmax(axis=1) == RATES.argmax(axis=1)) > 0.95


@pytest.mark.parametrize(
    ("settings", "later"),
    [(Settings(half_life=3000), [[0.02, 0.1], [0.1, 0.02]]), (Settings(), [[0.01, 0.1], [0.08, 0.5]])],
    ids=["by the half-life", "because an arm has jumped"],
)
def test_the_tail_forgets_with_the_head(settings, later):
    rates = np.resize(later, (40, 2))
    first, second = site_events(15_000, opposite_tastes(40, 0.5, 0.1)), site_events(25_000, rates, seed=1)
    bandit = traffic.taught(first + [e._replace(time=e.time + 15_000) for e in second], settings, step=250)
    found = site_scores(bandit, range(40)).click_rate
    assert np.mean(found.argmax(axis=1) == rates.argmax(axis=1)) > 0.9
    assert found[::2, 0].mean() < found[1::2, 0].mean()


def test_top_arms_count_what_the_tail_explains():
    """Each ad is shown mostly where it is good, which the head alone knows nothing of."""
    history = site_events(40_000, RATES)
    history = [
        e
        for i, e in enumerate(history)
        if i < 8000 or "ab"[int(e.context.categorical["site"][1:]) % 2] == e.arm_id
    ]
    for arm in traffic.taught(history, step=500).top_arms():
        assert arm.click_rate == pytest.approx(arm.clicks / arm.impressions, rel=0.05)


def test_thompson_draws_include_the_tail():
    bandit = traffic.taught(site_events(20_000, RATES), Settings(policy="thompson"), step=500)
    chances = bandit.distribution([(site(n), ADS) for n in range(200)], np.random.default_rng(0))[1]
    assert chances[:100][RATES > 0.1].mean() > 0.9
    assert chances[100:, 0].mean() == pytest.approx(0.5, abs=0.1)


def test_a_batch_is_scored_as_its_requests_are_alone():
    history = mixed_events(3000)
    bandit = traffic.taught(history)
    offers = [Arms.of({f"{i}{e.arm_id}": e.arm for i, e in enumerate(history[n : n + 5])}) for n in range(4)]
    asked = [(event.context, offers[i % 4]) for i, event in enumerate(history[:12])]
    asked += [(Features(), Arms("vwxyz")), (Features.of({"likes": [f"t{i}" for i in range(200)]}), offers[0])]
    alone = np.concatenate([traffic.scores(bandit, [request]) for request in asked], axis=1)
    np.testing.assert_allclose(traffic.scores(bandit, asked), alone, rtol=1e-8)


@pytest.mark.parametrize("half_life", [None, 1500])
def test_replicas_agree_whenever_they_score_or_restart(half_life):
    settings = Settings(max_tail_entries=4000, max_rows=512, max_arms=100, half_life=half_life)
    history, quiet, busy = mixed_events(5000), Bandit(settings), Bandit(settings)
    for start in range(0, len(history), 20):
        events = [event._replace(clicked=False) for event in history[start : start + 20]]
        events += [e._replace(shown=False) for e in history[start - 100 : start][:20] if e.clicked]
        for part in (events[:7], events[7:]):
            quiet.learn(part)
            busy.learn(part)
            if start % 200 == 0:
                busy = Bandit.from_bytes(busy.to_bytes(), settings)
            busy.info()
    assert quiet.info().tail_entries == busy.info().tail_entries > 2000
    np.testing.assert_allclose(mixed_scores(quiet, history), mixed_scores(busy, history), rtol=1e-5)


def test_more_clicks_than_impressions_on_a_row_do_not_break_the_fit():
    history = mixed_events(200)
    again = [event._replace(shown=False) for event in history[:20] if event.clicked]
    bandit = Bandit()
    for start in range(0, 200, 20):
        bandit.learn(history[start : start + 20] + again)
    assert again
    assert bandit.info().numerical_failures == 0
    assert bandit.info().kappa < 1e6


def test_the_stored_keys_of_the_tail():
    state = traffic.taught(mixed_events(500)).state()
    assert {name for name in state.arrays if name.startswith("tail.")} == {
        f"tail.{key}" for key in ("keys", "groups", "sums", "last_used", "settled", "variances")
    }
    keys = "features expected expected_by_head context_terms arm_terms time prior_due"
    assert set(state.values["tail"]) == set(keys.split())
    assert {
        "renewal",
        "mean_lift",
        "overall_rate",
        "fresh.lifts",
        "refused",
        "wide",
        "earned",
        "after_click",
    } < {
        *state.values,
        *state.arrays,
        *state.values["vocabularies"][0],
    }


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("tail.keys", np.zeros_like),
        ("tail.sums", lambda array: array * np.nan),
        ("tail.sums", lambda array: array[1:]),
        ("tail.groups", lambda array: -array),
        ("tail.variances", lambda array: -array),
        ("tail.last_used", lambda array: array + 1e9),
        ("fresh.lifts", lambda array: np.append(array, 1.0)),
    ],
)
def test_a_damaged_tail_is_refused(name, damage):
    state = traffic.taught(mixed_events(500)).state()
    with pytest.raises(StateError, match=name):
        Bandit(state=State(state.kind, state.values, state.arrays | {name: damage(state.arrays[name])}, 2))
