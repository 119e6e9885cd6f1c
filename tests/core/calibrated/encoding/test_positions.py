"""Learning what each position of a list is worth, apart from what each arm is."""

import numpy as np
import pytest
from scipy.special import expit, logit

from logucb_core import MAX_POSITIONS, Arms, Bandit, Event, Features, InputError, Settings, StateError
from logucb_core.calibrated.encoding.positions import POSITION
from logucb_core.features import NO_FEATURES
from tests.support import traffic
from tests.support.exact import Exact, model_of

OFFSETS = np.array([0, -0.6, -1.0, -1.5])
LEVELS = logit(np.array([0.2, 0.15, 0.1, 0.2]))
ARMS = Arms.of(list("abcd"))


def pages(count, shuffled=1.0, context=lambda rng: NO_FEATURES, seed=0):
    """Lists of all four arms, in their own order unless `shuffled`. The last arm is as good as the first."""
    rng, events = np.random.default_rng(seed), []
    for time in range(count):
        user, order = context(rng), rng.permutation(4) if rng.random() < shuffled else np.arange(4)
        clicks = (rng.random(4) < expit(LEVELS[order] + OFFSETS)).tolist()
        events += [
            Event(user, ARMS.ids[arm], NO_FEATURES, float(time), True, clicks[position]).at(position)
            for position, arm in enumerate(order)
        ]
    return events


def effects_of(bandit):
    """Three rows: the log-odds, and the low and high ends."""
    return np.array(bandit.position_effects())[:, 1:].T


class ExactWithPositions(Exact):
    def matrix(self, events):
        x = super().matrix(events).tolil()
        for step, column in enumerate(self.model.encoder.layout.position_steps):
            x[:, [column]] = x[:, [column]].toarray() + [[event.position > step] for event in events]
        return x.tocsr()

    def effects(self):
        """Each position's log-odds after the first's, and its standard error."""
        sums = np.eye(len(self.theta))[self.model.encoder.layout.position_steps].cumsum(axis=0)
        return sums @ self.theta, np.sqrt(np.diag(sums @ np.linalg.solve(self.hessian(self.theta), sums.T)))


@pytest.mark.parametrize("late", [False, True], ids=["prompt", "late"])
@pytest.mark.parametrize("max_rows", [16_384, 64], ids=["kept", "folded"])
def test_the_effects_and_their_intervals_are_those_of_an_exact_joint_fit(max_rows, late):
    history = pages(800, 0.3, traffic.context)
    history = traffic.late(history) if late else history
    bandit = traffic.taught(history, Settings(max_rows=max_rows, detect_changes=False))
    assert (model_of(bandit).data.fold.shown.sum() > 2000) == (max_rows == 64)
    expected, errors = ExactWithPositions(bandit, history).effects()
    log_odds, low, high = effects_of(bandit)[:, 1:]
    assert np.abs((log_odds - expected) / errors).max() < (0.8 if late and max_rows == 64 else 0.3)
    np.testing.assert_allclose((high - low) / (2 * 1.96), errors, rtol=0.15)


@pytest.mark.parametrize("max_rows", [16_384, 64], ids=["kept", "folded"])
def test_an_arm_is_not_blamed_for_being_last(max_rows):
    history = pages(6000, 0.15, lambda rng: Features({"noise": float(rng.integers(200))}))
    bandit = traffic.taught(history, Settings(max_rows=max_rows), step=1000)
    log_odds, errors, rates = np.array(traffic.scores(bandit, [(Features({"noise": 100.0}), ARMS)]))[:3, 0]
    assert np.mean([event.clicked for event in history if event.arm_id == "d"]) < 0.08
    assert rates[3] > max(0.17, rates[1], rates[2])
    assert np.abs((log_odds - LEVELS) / errors).max() < 3
    summaries = {arm.arm_id: arm for arm in bandit.top_arms()}
    np.testing.assert_allclose([summaries[arm_id].click_rate for arm_id in ARMS.ids], rates, rtol=0.04)
    assert summaries["d"].low < 0.2 < summaries["d"].high


def test_a_ranking_that_never_changes_leaves_wide_intervals():
    fixed, mixed = (effects_of(traffic.taught(pages(2000, share), step=1000))[:, 1:] for share in (0, 1))
    assert (fixed[2] - fixed[1] > 2 * (mixed[2] - mixed[1])).all()
    assert (fixed[1] < OFFSETS[1:]).all()
    assert (OFFSETS[1:] < fixed[2]).all()


def test_positions_are_never_crossed_and_need_no_room_among_the_columns():
    def crowded(rng):
        return Features({}, {f"f{i}": f"v{rng.integers(12)}" for i in range(3)})

    described = {arm_id: Features({"bid": float(i)}) for i, arm_id in enumerate(ARMS.ids)}
    history = [event._replace(arm=described[event.arm_id]) for event in pages(1500, context=crowded)]
    # The columns are all taken before the first list, and the lists' own are then idle for long.
    alone = [event for event in history if not event.position]
    bandit = traffic.taught(alone + history + alone * 4, Settings(max_columns=16), step=500)
    layout = model_of(bandit).encoder.layout
    assert min(len(layout.crosses), len(layout.per_arm)) > 0
    assert POSITION not in {layout.context.columns[i][0] for i in (*layout.crosses[:, 0], *layout.per_arm)}
    np.testing.assert_allclose(effects_of(bandit)[0], OFFSETS, atol=0.35)


def test_a_site_is_not_blamed_for_its_long_lists():
    rng, history = np.random.default_rng(0), []
    sites = [Features({}, {"site": f"s{number}"}) for number in range(400)]
    for number in rng.integers(400, size=12_000).tolist():
        for position in range(4 if number % 2 else 1):
            clicked = bool(rng.random() < expit(logit(0.2) + OFFSETS[position]))
            history.append(
                Event(sites[number], "abcd"[rng.integers(4)], NO_FEATURES, clicked=clicked).at(position)
            )
    bandit = traffic.taught(history, step=1000)
    assert bandit.info().tail_entries > 400
    rates = traffic.scores(bandit, [(site, ARMS) for site in sites]).click_rate
    np.testing.assert_allclose([rates[::2].mean(), rates[1::2].mean()], 0.2, rtol=0.08)
    np.testing.assert_allclose(effects_of(bandit)[0], OFFSETS, atol=0.2)


def test_the_curve_of_the_longest_list_is_smooth_where_clicks_are_few():
    rng, truth = np.random.default_rng(0), -0.6 * np.log1p(np.arange(MAX_POSITIONS))
    clicks = rng.random((150, MAX_POSITIONS)) < expit(logit(0.1) + truth)
    history = [
        Event(NO_FEATURES, f"ad{rng.integers(5)}", NO_FEATURES, clicked=clicked).at(position)
        for page in clicks.tolist()
        for position, clicked in enumerate(page)
    ]
    log_odds, low, high = effects_of(traffic.taught(history, step=640))
    assert (clicks.sum(axis=0) == 0).sum() > 5
    assert np.abs(np.diff(log_odds[20:])).max() < 0.15
    assert np.mean((low <= truth) & (truth <= high)) > 0.9


def test_a_batch_is_scored_at_the_first_position_as_single_requests_are():
    rng = np.random.default_rng(1)
    history = pages(100, context=lambda rng: Features({"x": rng.normal()}))
    bandit = traffic.taught(history + pages(300, context=traffic.context))
    requests = [(Features({"x": rng.normal(), "age": 30.0}, {"segment": "s1"}), ARMS) for _ in range(300)]
    singles = [bandit.choose(*request, rng).scores for request in requests[:5]]
    np.testing.assert_allclose(np.array(traffic.scores(bandit, requests))[:, :5], np.stack(singles, 1), 1e-6)


def test_restarts_change_nothing_even_while_a_refit_is_planned():
    history = pages(
        2500, context=lambda rng: Features({"x": rng.normal()}, {"site": f"s{rng.integers(300)}"})
    )
    settings, planned = Settings(max_rows=1024), 0
    steady, restarted = Bandit(settings), Bandit(settings)
    for start in range(0, len(history), 200):
        for bandit in (steady, restarted):
            bandit.learn(history[start : start + 200])
        state = restarted.state()
        planned += bool(state.values["plan"] and state.values["plan"]["later"])
        restarted = Bandit.from_bytes(state.to_bytes(), settings)
    assert planned
    np.testing.assert_allclose(effects_of(restarted), effects_of(steady), atol=1e-5)


def test_a_model_that_saw_no_list_has_no_position_effects():
    assert traffic.taught([event for event in pages(50) if not event.position]).position_effects() == []


def test_a_state_whose_positions_are_out_of_order_is_refused():
    state = traffic.taught(pages(50)).state()
    state.values["vocabularies"][0]["columns"].reverse()
    with pytest.raises(StateError, match="positions"):
        Bandit(state=state)


@pytest.mark.parametrize("position", [-1, MAX_POSITIONS, 1.5, "2"])
def test_a_bad_position_is_refused_with_its_whole_call(position):
    bandit, event = Bandit(), Event(NO_FEATURES, "a", NO_FEATURES)
    with pytest.raises(InputError, match=r"events\[1\].position is .* from 0 to 63"):
        bandit.learn([event.at(1), event.at(position)])
    assert (bandit.info().impressions, bandit.position_effects()) == (0, [])
