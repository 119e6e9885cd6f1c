"""The command on logs of lists and values."""

import csv
import os
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from logucb.offline.readers import Log
from logucb_core import Bandit, Settings
from logucb_core.evaluation import replay
from tests.support.commands import logucb


def test_every_form_of_the_report_states_the_assumption_and_the_measure(tmp_path):
    rng, log, page = np.random.default_rng(0), tmp_path / "log.csv", tmp_path / "report.html"
    rows = [
        (number, position, arm, int(rng.random() < 0.2), 1 / 3, 100 * (arm + 1))
        for number in range(200)
        for position, arm in enumerate(rng.permutation(3)[:2].tolist())
    ]
    log.write_text("list_id,position,arm,click,propensity,bid\n" + "\n".join(str(row)[1:-1] for row in rows))
    earned = np.mean([row[3] * row[5] for row in rows])
    text, document = logucb("replay", log, "--report", page).out, logucb("replay", log, "--json").data
    assert (document["lists"], document["positions"], document["judged_by"]) == (200, 2, "value")
    assert document["logged"]["value"] == pytest.approx(earned)
    for form in (" ".join(text.split()), page.read_text(), " ".join(document["assumptions"])):
        assert "depends on the request, the arm and its position alone" in form
        assert "judged by value" in form
    assert f"earned {earned:.1f} per event" in text
    by_clicks = logucb("replay", log, "--json", "--ignore", "bid", "--categorical", "position").data
    assert (by_clicks["lists"], by_clicks["judged_by"], by_clicks["assumptions"]) == (None, "clicks", [])


def test_a_log_that_vowpal_wabbit_served(tmp_path):
    vw = pytest.importorskip("vowpalwabbit")
    workspace, rng = vw.Workspace("--ccb_explore_adf --epsilon 0.5 --quiet"), np.random.default_rng(0)
    rates = np.array([[1.0], [0.8], [0.6]]) * [0.6, 0.4, 0.2, 0.1]
    head, events = "ccb shared |U u\n" + "".join(f"ccb action |A id={arm}\n" for arm in "abcd"), []
    for number in range(1500):
        slots = []
        # Its draws are seeded by a slot's tag.
        request = head + "\n".join(f"ccb slot seed={number}-{position}|" for position in range(3))
        for position, ((arm, chance), *others) in enumerate(workspace.predict(request)):
            rest = "".join(f",{other}:{its}" for other, its in others)
            slots.append(f"ccb slot {arm}:{-int(rng.random() < rates[position, arm])}:{chance}{rest} |")
        events.append(head + "\n".join(slots))
        workspace.learn(events[-1])
    (tmp_path / "log").write_text("\n\n".join(events))
    document = logucb("replay", tmp_path / "log", "--json", "--policy", "uniform").data
    uniform = document["policies"]["uniform"]
    assert uniform["mean_weight"] == pytest.approx(1, abs=0.06)
    assert uniform["ips"]["low"] < rates.mean() < uniform["ips"]["high"] < document["logged"]["low"]
    assert "conditional on the earlier slots" in document["assumptions"][1]


@pytest.mark.skipif("LOGUCB_TEST_DATA" not in os.environ, reason="LOGUCB_TEST_DATA is not set")
@pytest.mark.parametrize("campaign", ["random", "bts"])
def test_open_bandit_pipeline_s_formulas(campaign, monkeypatch):
    """IPW = mean(r w) and SNIPW = IPW / mean(w), where w = action_dist[row, action, position] / pscore."""
    path = Path(os.environ["LOGUCB_TEST_DATA"], "open-bandit", campaign, "men.csv")
    with path.open() as file:
        rows = list(csv.DictReader(file))[:4000]
    action, position, reward, pscore = (
        np.array([float(row[name]) for row in rows])
        for name in ("item_id", "position", "click", "propensity_score")
    )
    decisions, action_dist, learn = list(islice(Log(path), len(rows))), [], Bandit.learn
    taught = []

    def record_and_learn(bandit, events):
        """Ask the policy for its whole lists, just before it learns from their rows."""
        taught.append(bandit)
        if bandit is taught[0]:
            requests = [decision[:2] for decision in decisions[len(action_dist) :][: len(events)]]
            action_dist.extend(
                bandit.list_distribution(requests, 3, np.random.default_rng(0))[1].swapaxes(1, 2)
            )
        learn(bandit, events)

    monkeypatch.setattr(Bandit, "learn", record_and_learn)
    result = replay(decisions, {"": Settings(floor=0.2)})
    assert np.ptp(action_dist[-1], axis=1).max() > 0.1
    weight = (
        np.array(action_dist)[np.arange(len(rows)), action.astype(int), position.astype(int) - 1] / pscore
    )
    assert (result.events, result.positions) == (4000, 3)
    assert result.clicks > 10
    assert result.policies[""].ips.value == pytest.approx(np.mean(reward * weight), rel=1e-9)
    assert result.policies[""].snips.value == pytest.approx(
        np.mean(reward * weight) / weight.mean(), rel=1e-9
    )
