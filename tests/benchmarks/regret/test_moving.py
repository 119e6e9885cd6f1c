import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import logucb_core
from benchmarks.regret.baseline import baseline_agent
from benchmarks.regret.field import BASELINE, OWN
from benchmarks.regret.moving import against_calm_and_others, hourly_click_rate, moving_table, worst_tenth
from benchmarks.regret.own import Variant, hourly
from benchmarks.regret.targets import TUNED, paired_ratio
from logucb_core import Bandit
from logucb_core.simulation import MOVING_WORLDS, WORLDS, BanditAgent, Run, play

CHECKOUT = Path(logucb_core.__file__).parents[2]
VW = TUNED["vowpalwabbit"]
LUCK = np.array([0.5, 0.5, 1, 2])


def standings(**changed):
    own = {"calm": 0.1, "daily": 0.12, "outage": 0.12, "fraud": 0.2, "riser": 0.13, **changed}
    return {
        name: {
            OWN: {"regret": regret * LUCK},
            BASELINE: {"regret": (0.1 if name == "calm" else 0.2) * LUCK},
            VW: {"regret": 0.3 * LUCK[:2]},
        }
        for name, regret in own.items()
    }


@pytest.mark.parametrize(
    ("changed", "missed"),
    [
        ({}, []),
        ({"daily": 0.13}, ["On daily, regret over that on calm"]),
        ({"outage": 0.14}, ["On outage, regret over that on calm"]),
        ({"calm": 0.11}, ["On calm, regret over the baseline's"]),
        ({"fraud": 0.21}, ["On fraud, regret over the baseline's"]),
        ({"riser": 0.15}, ["On riser, regret over the baseline's"]),
        # Over its own two seeds the peer's mean is lower than any of these, so only pairs will do.
        ({"news": 0.29}, []),
        ({"news": 0.31}, [f"Regret over that of {VW}, on the seeds that both played"]),
    ],
)
def test_each_target_can_be_missed(changed, missed):
    verdicts = against_calm_and_others(standings(**changed), {})
    assert [verdict.measure for verdict in verdicts if not verdict.met] == missed


def test_the_table_has_the_mean_the_worst_tenth_and_the_multiple_of_calm():
    lines = moving_table(standings()).splitlines()
    assert lines[3] == "| daily | 0.120 | 0.240 | 1.20 | 0.200 | 0.400 | 2.00 | 0.150 | 0.150 |"
    assert worst_tenth(np.arange(20.0)[::-1]) == 18.5


def test_a_paired_ratios_interval_covers_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        own, other = rng.lognormal(0, 0.5, 20) * rng.lognormal(0, 0.3, (2, 20))
        _, low, high = paired_ratio({"regret": 1.3 * own}, {"regret": other})
        covered += low <= 1.3 <= high
    assert 0.9 < covered / 400 < 0.98


@pytest.mark.parametrize(("hour", "met"), [(0, True), (30, False)])
def test_one_wrong_hour_misses_the_hourly_target(hour, met):
    class OneRun:
        def versions(self):
            return {OWN: lambda variant, most: {"hourly": np.array([hourly(run, world)["hourly"]])}}

    world = replace(MOVING_WORLDS["daily"], days=2, rounds=480)
    truth = np.linspace(0.01, 0.03, 480)
    predicted = truth * np.where(np.arange(480) // 10 == hour, 0.88, 1.05)
    run = Run(truth, truth, truth, truth, truth, predicted)
    assert [verdict.met for verdict in hourly_click_rate(OneRun())] == [met]


def test_a_world_can_be_sized_by_its_clicks_an_hour():
    world = Variant("daily", changes={"days": 1, "rounds": 5000}, clicks_an_hour=20).drawn(3)
    clicks = sum(batch.click_rates.max(axis=1).sum() for batch in world.batches(3))
    assert clicks == pytest.approx(20 * 24, rel=0.02)


@pytest.mark.parametrize("world", [MOVING_WORLDS["slow"], WORLDS["catalog"]], ids=lambda world: world.name)
def test_this_checkout_as_the_baseline_plays_as_it_does_in_process(world):
    world = replace(world, rounds=600, batch_size=50, click_rate=0.1)
    with baseline_agent(CHECKOUT, {}) as agent:
        theirs = play(world, agent, 0)
    ours = play(world, BanditAgent(Bandit()), 0)
    assert theirs.chosen.tolist() == ours.chosen.tolist()
    assert theirs.predicted == pytest.approx(ours.predicted)


def test_the_baseline_runs_the_other_checkouts_code(tmp_path):
    shutil.copytree(CHECKOUT / "core", tmp_path / "core")
    with (tmp_path / "core/logucb_core/__init__.py").open("a") as source:
        source.write("from logucb_core.bandit import Bandit\nBandit.learn = lambda self, events: None\n")
    with baseline_agent(tmp_path, {}) as agent:
        run = play(replace(WORLDS["ads"], rounds=600, batch_size=50), agent, 0)
    assert np.ptp(run.predicted) == pytest.approx(0)
