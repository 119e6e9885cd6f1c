import itertools
from dataclasses import replace

import numpy as np
import pytest

from logucb_core import Bandit, InputError, SettingsError
from logucb_core.simulation import LIST_WORLDS, BanditAgent, Choices, play, with_nuisance
from logucb_core.simulation.browsing import FadingAttention, FirstClick

each_model = pytest.mark.parametrize("browsing", [FadingAttention(0.6), FirstClick()], ids=repr)


class Fixed:
    """Shows the same list every time. A ticket is a placement's round and position."""

    def __init__(self, *indices):
        self.indices, self.clicked = indices, []

    def choose(self, offer, rng):
        rounds = range(offer.first, offer.first + len(offer.times))
        tickets = list(itertools.product(rounds, range(len(self.indices))))
        return Choices(np.tile(self.indices, (len(rounds), 1)), tickets)

    def learn(self, shown, clicked, now):
        self.clicked += clicked


@each_model
@pytest.mark.parametrize("positions", [1, 3, 5])
def test_the_best_and_the_random_lists_worth_agree_with_trying_every_list(browsing, positions):
    rng = np.random.default_rng(0)
    rates, values = rng.uniform(0, 0.8, (20, 6)), rng.uniform(0, 6, (20, 6))
    lists = map(list, itertools.permutations(range(6), positions))
    worths = [(browsing.chances(rates[:, shown]) * values[:, shown]).sum(axis=1) for shown in lists]
    assert browsing.best(rates, values, positions) == pytest.approx(np.max(worths, axis=0))
    assert browsing.uniform(rates, values, positions) == pytest.approx(np.mean(worths, axis=0))


@pytest.mark.parametrize(
    ("browsing", "expected"), [(FadingAttention(0.6), [0.5, 0.12, 0.144]), (FirstClick(), [0.5, 0.1, 0.16])]
)
def test_clicks_come_at_the_stated_chances(browsing, expected):
    rates = np.tile([0.5, 0.2, 0.4], (100_000, 1))
    assert browsing.chances(rates)[0] == pytest.approx(expected)
    clicks = browsing.clicks(rates, np.random.default_rng(0).random(rates.shape))
    assert clicks.mean(axis=0) == pytest.approx(expected, abs=0.005)
    assert clicks.sum(axis=1).max() == (1 if browsing == FirstClick() else 3)


@pytest.mark.parametrize("name", ["lists", "bids-50", "cascade"])
def test_a_run_reports_each_placements_click_once_and_adds_up_its_worth(name):
    world = replace(LIST_WORLDS[name], rounds=4100, click_rate=0.2)
    run = play(world, agent := Fixed(4, 0, 7), 1)
    assert run.chosen.tolist() == [[4, 0, 7]] * 4100
    assert sorted(agent.clicked) == list(map(tuple, np.argwhere(run.clicked).tolist()))
    assert run.clicked.sum() == pytest.approx(run.earned.sum(), rel=0.08)
    bids = next(world.batches(1)).offer.values
    if name == "lists":
        assert (bids, run.value) == (None, None)
    else:
        assert bids.max() / bids.min() == pytest.approx(6)
        assert (run.clicked @ bids[0, [4, 0, 7]]).sum() == pytest.approx(run.value.earned.sum(), rel=0.08)
        assert run.curve()[-1] == pytest.approx(run.regret())
        assert run.regret() != pytest.approx(replace(run, value=None).regret())


def test_a_bandit_learns_to_rank_by_value():
    world = replace(LIST_WORLDS["bids"], rounds=4000, click_rate=0.15, batch_size=100)
    run = play(with_nuisance(world, "constant-column"), BanditAgent(bandit := Bandit()), 0)
    assert run.regret(2000) < 0.15
    assert (bandit.info().impressions, bandit.info().clicks) == (12_000, run.clicked.sum())
    predicted, true = run.calibration()
    assert predicted == pytest.approx(true, rel=0.15)


@pytest.mark.parametrize("indices", [(1, 2), (1, 2, 1)])
def test_a_short_list_or_a_repeated_arm_is_refused(indices):
    with pytest.raises(InputError, match="3 different candidates"):
        play(LIST_WORLDS["lists"], Fixed(*indices), 0)


@pytest.mark.parametrize("changes", [{"positions": 0}, {"positions": 12}, {"bid_spread": 0.5}])
def test_a_bad_field_is_named(changes):
    with pytest.raises(SettingsError, match=next(iter(changes))):
        replace(LIST_WORLDS["bids"], **changes)
