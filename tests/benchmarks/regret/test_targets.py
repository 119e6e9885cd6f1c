from dataclasses import replace

import numpy as np

from benchmarks.regret.field import search_name
from benchmarks.regret.grids import ALL_PLANS, PLANS, families
from benchmarks.regret.moving_grids import SEARCHES, moving_families
from benchmarks.regret.own import Watched, pile_on
from benchmarks.regret.page import PAGE, verdict_line, write_page
from benchmarks.regret.peers import LIBRARIES
from benchmarks.regret.rivals import read_tuned
from benchmarks.regret.search import Tuned
from benchmarks.regret.targets import DEFAULTS, OWN, TUNED, against_peers, overall_ratio
from logucb.offline.simulate.worlds import load_world
from logucb_core import Bandit
from logucb_core.simulation import WORLDS, Run, play


def players(*regrets):
    return {
        label: {"regret": np.array([0.9, 1.1]) * regret, "curve": np.outer([0.9, 1.1], [regret / 2, regret])}
        for label, regret in zip([OWN, *TUNED.values(), DEFAULTS], regrets, strict=True)
    }


def test_misses_are_reported_and_the_page_gets_their_figures(tmp_path):
    standings = {"ads": players(0.1, 0.4, 0.1, 0.2, 0.8), "dense": players(0.04, 0.04, 0.04, 0.02, 0.5)}
    verdicts = list(against_peers(standings, {("ads", "mabwiser"): Tuned({}, 0.2, ["alpha"], 9)}))
    assert [(verdict.measured, verdict.met) for verdict in verdicts] == [
        ("0.50 (95% interval 0.50 to 0.50)", True),
        ("1.00 (95% interval 1.00 to 1.00)", False),
        ("1.00", None),
        ("0.10", None),
        ("at worst 2.00, on dense", False),
        ("mabwiser on ads (alpha)", False),
    ]
    page = tmp_path / "regret.md"
    page.write_text(PAGE.read_text(encoding="utf-8"), encoding="utf-8")
    write_page(standings, verdicts, page)
    text = page.read_text(encoding="utf-8")
    assert [i for i, verdict in enumerate(verdicts) if "**Missed.**" in verdict_line(verdict)] == [1, 4, 5]
    assert "- Regret over the best peer's: at worst 2.00, on dense.\n" in text
    assert all(f": {verdict.measured}.\n" in text for verdict in verdicts)
    assert not any(words in text for words in ("Met.", "Missed.", "is at most"))
    assert f"| dense | 2 |{' 0.040 ± 0.051 |' * 3} **0.020** ± 0.025 | 0.500 ± 0.635 | 2.00 |" in text
    assert page.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_the_overall_ratios_interval_covers_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        luck = rng.lognormal(0, 0.5, (4, 1, 30)) * rng.lognormal(0, 0.3, (4, 2, 30))
        standings = {
            i: {OWN: {"regret": 0.8 * own}, "peer": {"regret": peer}} for i, (own, peer) in enumerate(luck)
        }
        _, low, high = overall_ratio(standings, "peer")
        covered += low <= 0.8 <= high
    assert 0.91 < covered / 400 < 0.98


def test_stored_settings_are_inside_the_grids():
    tuned = read_tuned()
    assert set(tuned) >= {(name, library) for name in PLANS for library in LIBRARIES}
    assert set(tuned) == {
        (search_name(name), library) for name, plan in ALL_PLANS.items() for library in plan.libraries
    }
    for (name, library), entry in tuned.items():
        kinds = moving_families(library, name) if name in SEARCHES else families(library, load_world(name))
        (family,) = (f for f in kinds if f.start.keys() == entry.settings.keys())
        assert all(entry.settings[axis] in family.axes[axis].values for axis in family.axes)
        assert family.edges(entry.settings) == []


def test_pile_on_counts_one_poor_arm_in_one_window():
    chosen = np.repeat([1, 2, 0, 1, 0], [600, 300, 2100, 900, 2100])
    earned, level = np.array([0.03, 0.01, 0.01])[chosen], np.full(6000, 0.02)
    assert pile_on(Run(chosen, chosen < 0, earned, level, level, level), WORLDS["ads"]) == 0.3


def test_the_watch_on_w_t_sees_bounds_that_cut_off_the_truth():
    world = replace(WORLDS["ads"], rounds=4000, click_rate=0.1)
    for truth, wrong in ((world, False), (replace(world, click_rate=1e-6), True)):
        agent = Watched(Bandit(), truth, 0)
        play(world, agent, 0)
        assert agent.bounds_seen > 0
        assert (agent.bounds_wrong > 0) == wrong
