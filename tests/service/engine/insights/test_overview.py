"""GetOverview through real servers, against sums that the test keeps for itself."""

import time

import numpy as np
import pytest

from logucb import Client
from logucb.client import InvalidRequestError, NotFoundError, Query
from tests.support.commands import log_rows, logucb, write_log
from tests.support.redis_servers import standalone
from tests.support.requests import teach
from tests.support.server import serve_in_thread

RATES = {"good": 0.3, "fair": 0.05, "poor": 0.02, "bad": 0.01}
FLOOR = "[models.default]\nfloor = 0.2"


def play(client, rounds, seed=0, **options):
    """Each placement, and whether it was clicked."""
    rng, played = np.random.default_rng(seed), []
    for _ in range(rounds):
        answers = client.select_batch([Query({}, list(RATES), **{"positions": 1} | options)] * 200)
        new = [(p, rng.random() < RATES[p.arm_id]) for answer in answers for p in answer.ranking]
        reports = [(p.id, bool(click)) for p, click in new if click or options.get("deferred")]
        client.report_batch(reports + reports[:3])
        played += new
    return played


def settled(overview):
    overview.ClearField("idle_seconds")
    return overview


def codes(client):
    return [warning.code for warning in client.get_overview().warnings]


@pytest.mark.parametrize(
    "options",
    [{}, {"deferred": True}, {"positions": 2, "values": [0.01, 0.02, 0.005, 0.01]}],
    ids=["plain", "deferred", "lists with bids"],
)
def test_the_figures_are_those_of_the_traffic(serve, options):
    with serve(FLOOR) as server, Client(server.address) as client:
        played = play(client, 12, **options)
        found = client.get_overview()
        explored = server.metric("non_greedy_decisions_total")
    clicked = [p for p, click in played if click]
    total = found.total
    assert (total.impressions, total.clicks) == (len(played), len(clicked))
    assert sum(period.clicks for period in found.history) == len(clicked)
    assert total.predicted_click_rate == pytest.approx(np.mean([p.click_rate for p, _ in played]))
    assert total.bonus == pytest.approx(np.mean([p.bonus for p, _ in played]))
    assert total.explored_share == pytest.approx(explored / len(played))
    assert found.clicks.won.value == pytest.approx(sum(1 - 1 / (4 * p.probability) for p in clicked))
    uniform = np.mean(list(RATES.values()))
    assert found.clicks.won.low < len(clicked) - uniform * len(played) < found.clicks.won.high
    assert total.uniform_click_rate == pytest.approx(uniform, rel=0.3)
    assert found.estimated_lift == pytest.approx(total.click_rate / uniform - 1, rel=0.5)
    assert (found.clicks.verdict, found.HasField("value"), list(found.warnings)) == (
        "better",
        "values" in options,
        [],
    )
    if "values" in options:
        assert found.value.won.value == pytest.approx(
            sum(p.value * (1 - 1 / (4 * p.probability)) for p in clicked)
        )
        assert found.value.won.low < found.value.won.value < found.value.won.high < found.value.earned


def test_every_replica_a_restart_a_snapshot_and_status_agree_and_a_reset_clears_it(serve, store, tmp_path):
    with serve(FLOOR) as one, serve(FLOOR) as two, Client([one.address, two.address]) as both:
        play(both, 8)
        first, second = settled(both.get_overview()), settled(both.get_overview())
        assert logucb("snapshot", "save", tmp_path / "saved", "--redis-url", store.url).code == 0
        text = logucb("status", "--address", one.address).out
        live = logucb("status", "--json", "--address", one.address).data["models"]["default"]["overview"]
    assert first == second
    assert first.total.impressions == 1600
    assert f"{first.clicks.won.value:+,.0f} over uniform choice" in text
    assert all(words in text for words in ("clicks won    better", "was predicted", "of choices"))
    assert logucb("status", "--json", "--redis-url", store.url).data["models"]["default"]["overview"] == live
    for _ in ("restarted", "restored"):
        with serve(FLOOR) as server, Client(server.address) as client:
            assert settled(client.get_overview()) == first
            client.reset_model("default", confirm="default")
            cleared = client.get_overview()
            assert (cleared.total.impressions, list(cleared.history), cleared.HasField("clicks")) == (
                0,
                [],
                False,
            )
            assert client.get_features().sample_size == 0
        restore = "snapshot", "restore", tmp_path / "saved", "--overwrite", "--redis-url", store.url
        assert logucb(*restore).code == 0


def test_only_the_models_own_random_traffic_is_measured(serve, store, tmp_path):
    assert logucb("train", write_log(tmp_path / "log.csv", log_rows(300)), "--redis-url", store.url).code == 0
    with serve("[models.sure]\nfloor = 0") as server, Client(server.address) as client:
        assert client.get_overview().total.impressions == 0
        assert client.get_features().sample_size == 300
        client.select({}, ["a", "b"], dry_run=True)
        for _ in range(2):
            client.report(
                client.select({}, ["a", "b"], served="a", served_probability=0.5, request_id="r").id
            )
        client.report(client.select({}, ["a", "b"], model="sure").id)
        beside, sure = client.get_overview(), client.get_overview("sure")
        with pytest.raises(NotFoundError):
            client.get_overview("gone")
        with pytest.raises(InvalidRequestError, match="max_periods is 1"):
            client.get_overview(max_periods=1)
    assert [(o.total.impressions, o.total.clicks, o.HasField("clicks")) for o in (beside, sure)] == [
        (1, 1, False)
    ] * 2
    assert (beside.HasField("estimated_lift"), sure.HasField("estimated_lift")) == (False, True)


def test_it_warns_when_clicks_never_come_or_stop_and_no_longer_once_they_do(server):
    with Client(server.address) as client:
        client.select_batch([Query({}, list(RATES))] * 1000)
        assert codes(client) == []
        client.select_batch([Query({}, list(RATES))] * 1100)
        assert "None of the 2,100 impressions" in client.get_overview().warnings[0].detail
        teach(server, 400, 100)
        assert codes(client) == []
        *_, last = client.select_batch([Query({}, list(RATES))] * 2000)
        assert "The last 2,000 impressions" in client.get_overview().warnings[0].detail
        assert "No clicks are arriving" in logucb("status", "--address", server.address).out
        client.report(last.id)
        assert codes(client) == []


def test_every_replica_warns_of_late_rewards(serve):
    toml = "[models.default]\nreward_window = '100ms'"
    with serve(toml) as one, serve(toml) as two, Client(one.address) as client, Client(two.address) as other:
        answers = client.select_batch([Query({}, ["a"])] * 3)
        time.sleep(0.15)
        client.report_batch([*(answer.id for answer in answers), "default.nonsense"])
        found = other.get_overview()
    assert (found.total.late_reports, found.total.clicks) == (3, 0)
    assert [(w.code, "3 reports came after" in w.detail) for w in found.warnings] == [("late_rewards", True)]


def test_without_the_store_it_answers_from_the_last_model_and_says_so(tmp_path):
    with (
        standalone(tmp_path / "redis") as redis,
        serve_in_thread(tmp_path, redis_url=redis.url, store_timeout=1) as server,
        Client(server.address) as client,
    ):
        play(client, 1)
        redis.nodes[0].kill()
        found = client.get_overview()
        assert (found.total.impressions, found.warnings[0].code) == (200, "store_unreachable")
        assert client.search_arms().total == 4
