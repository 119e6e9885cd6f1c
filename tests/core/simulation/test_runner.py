from dataclasses import replace

import numpy as np
import pytest

from logucb_core import POLICIES, Bandit
from logucb_core.simulation import WORLDS, BanditAgent, Choices, play

ADS = replace(WORLDS["ads"], rounds=20_000, click_rate=0.1)


class Scripted:
    """Shows the candidates that `pick` names, and notes when each click comes."""

    def __init__(self, pick):
        self.pick = pick
        self.shown = []
        self.arrivals = {}

    def choose(self, offer, rng):
        count = len(offer.times)
        return Choices(self.pick(count, rng), range(offer.first, offer.first + count), np.full(count, 0.25))

    def learn(self, shown, clicked, now):
        self.shown += shown
        for number in clicked:
            assert number not in self.arrivals
            self.arrivals[number] = now


def at_random():
    return Scripted(lambda count, rng: rng.integers(12, size=count))


def test_regret_is_one_at_random_and_zero_at_best():
    run = play(ADS, at_random(), 0)
    assert run.regret() == pytest.approx(1, abs=0.02)
    assert run.clicked.sum() == pytest.approx(run.earned.sum(), rel=0.06)
    np.testing.assert_allclose(run.curve(4), [0.25, 0.5, 0.75, 1], atol=0.02)
    assert run.curve()[-1] == pytest.approx(run.regret())
    truth = ADS.batches(0)
    assert play(ADS, Scripted(lambda *_: next(truth).click_rates.argmax(axis=1)), 0).regret() == 0


def test_a_better_arm_gets_every_click_that_a_worse_one_would():
    one, other = play(ADS, at_random(), 0), play(ADS, Scripted(lambda count, _: [0] * count), 0)
    better = one.earned >= other.earned
    assert (one.clicked >= other.clicked)[better].all()
    assert (one.clicked <= other.clicked)[~better].all()


@pytest.mark.parametrize("delay", [0, 300])
def test_each_click_comes_with_the_first_feedback_after_its_delay(delay):
    world, agent = replace(ADS, click_delay=delay), at_random()
    run = play(world, agent, 0)
    due = np.concatenate([batch.offer.times + batch.delays for batch in world.batches(0)])
    assert agent.shown == list(range(20_000))
    assert set(agent.arrivals) == set(np.flatnonzero(run.clicked & (due <= 2000)))
    assert all(0 <= now - due[number] <= 20 for number, now in agent.arrivals.items())
    assert np.median(due - np.arange(20_000) / 10) == pytest.approx(delay, rel=0.05)


def test_calibration_starts_after_the_given_clicks():
    run = play(ADS, at_random(), 0)
    start = np.flatnonzero(run.clicked)[499] + 1
    assert run.calibration(500) == pytest.approx((0.25 * (20_000 - start), run.earned[start:].sum()))


def test_a_bandit_learns_each_impression_and_click_once():
    bandit = Bandit()
    run = play(replace(ADS, rounds=6000), BanditAgent(bandit), 0)
    assert (bandit.info().impressions, bandit.info().clicks) == (6000, run.clicked.sum())
    assert run.regret(3000) < 0.5


@pytest.mark.parametrize("values", [*({"policy": policy} for policy in POLICIES), {"bonus": "theory"}])
def test_every_policy_plays(values):
    world = replace(WORLDS["dense"], rounds=60, batch_size=20, click_rate=0.2)
    agent = BanditAgent.for_world(values, world, 0)
    run = play(world, agent, 0)
    assert agent.bandit.info().impressions == 60
    assert ((run.predicted > 0) & (run.predicted < 1)).all()
