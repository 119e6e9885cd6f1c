"""Replay of lists and values."""

import numpy as np
import pytest

from logucb_core import Arms, Bandit, Features, InputError, LoggedDecision, Settings
from logucb_core.evaluation import replay
from logucb_core.evaluation.estimators import Tally

CONTEXT, ARMS = Features(), Arms("abcd")
RATES = np.array([[1.0], [0.5]]) * [0.3, 0.2, 0.1, 0.05]
UNIFORM = {"": Settings(policy="uniform")}


def uniform_lists(count, values=None, seed=0):
    rng = np.random.default_rng(seed)
    return [
        LoggedDecision(CONTEXT, ARMS, arm, rng.random() < RATES[at, arm], 0.25).at(at, number, values=values)
        for number in range(count)
        for at, arm in enumerate(rng.permutation(4)[:2].tolist())
    ]


def test_a_placement_is_still_a_tuple_of_seven():
    plain = LoggedDecision(CONTEXT, ARMS, 1, False, 0.5)
    placed = plain.at(2, "page", values=[1, 7, 1, 1])
    assert (tuple(placed), placed == plain, plain.at() == plain) == (tuple(plain), False, True)
    clicked = placed._replace(click=True)
    assert (clicked.click, clicked.placing, clicked.event().position) == (True, placed.placing, 2)
    assert placed.placing.value == 7


@pytest.mark.parametrize("policy", ["logucb2", "thompson"])
@pytest.mark.parametrize(("values", "best"), [(None, "ab"), ((1, 1, 8, 30), "dc")])
def test_a_learner_is_credited_with_what_its_lists_earn(policy, values, best):
    log = uniform_lists(2000, values)
    result = replay(log, {"": Settings(policy=policy)})
    earnings = RATES * (values or 1)
    assert (result.events, result.lists, result.positions, result.by_value) == (4000, 2000, 2, bool(values))
    assert result.logged.value == pytest.approx(np.mean([d.click * (d.placing.value or 1) for d in log]))
    assert {arm.arm_id for arm in result.arms[:2]} == set(best)
    ideal = earnings[[0, 1], ["abcd".index(arm) for arm in best]].mean()
    found = result.policies[""]
    assert found.verdict == "better"
    assert found.dr.low < ideal < 1.1 * found.dr.high


def test_no_outcome_of_a_list_is_learned_before_all_of_it_is_scored(monkeypatch):
    learned, learn = [], Bandit.learn
    monkeypatch.setattr(Bandit, "learn", lambda self, events: (learned.append(events), learn(self, events)))
    replay(uniform_lists(300), UNIFORM)
    assert sum(map(len, learned)) == 600
    assert all([event.position for event in batch] == [0, 1] * (len(batch) // 2) for batch in learned)


def test_copies_of_an_outcome_within_a_list_add_no_evidence():
    rng = np.random.default_rng(0)
    weight, click = rng.choice([0.0, 2.0], 3000), (rng.random(3000) < 0.05) * 1.0
    once, thrice = Tally(), Tally()
    once.add(weight, click)
    thrice.add(weight.repeat(3), click.repeat(3), starts=np.arange(0, 9000, 3))
    assert thrice.logged() == pytest.approx(once.logged())
    for name in ("ips", "snips", "doubly_robust"):
        one, other = getattr(once, name)(), getattr(thrice, name)()
        assert (other.low, other.high, *other.lift) == pytest.approx((one.low, one.high, *one.lift))


def test_intervals_of_value_cover_the_truth():
    rng, values = np.random.default_rng(0), np.array([1.0, 1.0, 8.0, 30.0])
    earnings, weights = RATES[0] * values, np.array([0.0, 0.4, 1.2, 2.4])
    held = []
    for _ in range(400):
        tally, shown = Tally(), rng.integers(4, size=2000)
        tally.add(weights[shown], (rng.random(2000) < RATES[0, shown]) * 1.0, value=values[shown])
        logged, ips = tally.logged(), tally.ips()
        held.append([logged.low < earnings.mean() < logged.high, ips.low < earnings @ weights / 4 < ips.high])
    assert np.mean(held, axis=0) == pytest.approx([0.96, 0.96], abs=0.03)


@pytest.mark.parametrize("currency", [1e-6, 1e9])
def test_the_currency_changes_no_lift(currency):
    values = np.array([1.0, 0.0, 8.0, 30.0])
    one, other = (replay(uniform_lists(300, values * scale), {"": Settings()}) for scale in (1, currency))
    assert other.logged == pytest.approx(currency * np.array(one.logged))
    for name in ("replay", "ips", "snips", "dr"):
        found, scaled = getattr(one.policies[""], name), getattr(other.policies[""], name)
        assert (scaled.high / currency, *scaled.lift) == pytest.approx((found.high, *found.lift))


def test_values_that_are_all_zero_earn_nothing():
    result = replay(uniform_lists(50, (0, 0, 0, 0)), {"": Settings()})
    assert (result.logged, result.policies[""].dr.high, result.policies[""].lift) == ((0, 0, 0), 0, None)


@pytest.mark.parametrize(
    ("placing", "message"),
    [
        ({"position": 4}, "position is 4"),
        ({"position": -1}, "position is -1"),
        ({"values": [1, 2]}, "there are 2 values for 4 arms"),
        ({"values": [1, 2, np.nan, 1]}, "a value is nan"),
        ({"value": -1}, "a value is -1"),
        ({"availability": 0}, "availability is 0"),
    ],
)
def test_a_bad_placing_is_named(placing, message):
    with pytest.raises(InputError, match=f"event 3: {message}"):
        replay([*uniform_lists(1), LoggedDecision(CONTEXT, ARMS, 0, False, 0.25).at(**placing)], UNIFORM)


def test_one_list_id_for_a_whole_log_is_refused():
    with pytest.raises(InputError, match="one id must name one list"):
        replay([LoggedDecision(CONTEXT, ARMS, 0, False, 0.25).at(0, "same")] * 5000, UNIFORM)
