"""A busy model under `max_staleness` learns from a share of its impressions, and counts all of them."""

import json
import time
from collections import Counter

import numpy as np
import pytest

from logucb.config import ModelConfig
from logucb.engine.thinning import LONGEST_RUN, Thinning
from logucb.replica.replica import Replica
from logucb.store import entries, notes
from logucb.store.chain import Entry
from logucb.v1.insights_pb2 import GetOverviewRequest
from logucb.v1.insights_pb2_grpc import InsightServiceStub
from logucb_core import Settings
from tests.support.commands import logucb
from tests.support.models import status
from tests.support.redis_servers import cluster, standalone, wait_until
from tests.support.requests import choice, estimates, report_batch, select_batch
from tests.support.server import ServerProcess, serve_in_thread

BUSY = '[models.default]\nmax_staleness = "50ms"\nthin_above = 10\ncheckpoint_interval = "500ms"\n'
THEORY = {"bonus": "theory", "dimension": 2, "norm_bound": 1, "horizon": 100}


def left_out(server):
    server.counts()
    return server.metric("model_impressions_left_out")


@pytest.mark.parametrize(("click_rate", "share"), [(0.2, 1), (0.01, 1 / 8), (0.0001, 1 / LONGEST_RUN)])
def test_weights_add_up_for_traffic_of_any_period(click_rate, share):
    thinning = Thinning(seed=0)
    weights = np.array([thinning.weigh("a", 0, entries.SHOWN, click_rate) for _ in range(120_000)])
    assert weights[:60].tolist() == [1] * 60
    assert 0 <= weights.sum() - len(weights) < 1.5 * LONGEST_RUN
    assert (weights[20_000:] > 0).mean() == pytest.approx(share, rel=0.05)
    for period in (2, 3, 5, 10):
        assert weights.reshape(-1, period).mean(0) == pytest.approx(1, rel=0.25)


def test_a_reset_arm_is_learned_in_full_again():
    thinning, replica = Thinning(seed=0), Replica(Settings())
    for _ in range(2):
        thinning.follow(replica, now=100.0)
        weights = [thinning.weigh("a", 0, entries.SHOWN, 0.01) for _ in range(1000)]
        assert (weights[:60], min(weights)) == ([1] * 60, 0)
        replica.bandit.reset_arm("a")


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({}, False),
        ({"thin_above": 10}, False),
        ({"max_staleness": "1s"}, True),
        ({"max_staleness": "1s", "thin_above": 0}, False),
        ({"max_staleness": "1s", "challengers": {"c": {"policy": "greedy"}}}, True),
        ({"max_staleness": "1s", "challengers": {"c": THEORY}}, False),
    ],
)
def test_which_models_may_thin(table, expected):
    assert ModelConfig.from_table("m", table).may_thin is expected


def test_an_older_writer_is_noticed_for_as_long_as_it_writes():
    replica, start = Replica(Settings()), 1.7e9
    shown = entries.VERSION + entries.encode_item(entries.SHOWN, "a", b"", b"", start, 0.01)
    note = notes.encode_choices(notes.ChoicesNote(start, 1, 0, 0, 0, 0, 0, 0), [])
    periods = replica.history.periods
    replica.take(Entry(b"0-1", b"", b"", shown + note))
    assert (periods.decision_rate(start), periods.has_older_writer(start)) == (0.2, False)
    replica.take(Entry(b"0-2", b"", b"", shown))
    assert [periods.has_older_writer(start + later) for later in (0, 9, 10)] == [True, True, False]
    assert periods.decision_rate(start + 10) == 0


def test_only_a_busy_model_thins_and_export_and_replay_still_get_every_decision(tmp_path):
    toml = f'{BUSY}reward_window = "2s"\n[models.calm]\nmax_staleness = "50ms"\nthin_above = 100000\n'
    shown, clicked, export = set(), set(), tmp_path / "export.jsonl"
    with standalone(tmp_path / "redis") as redis, serve_in_thread(tmp_path, toml, redis_url=redis.url) as one:
        for _ in range(10):
            select_batch(one, [choice(model="calm")] * 200)
            ids = [answer.id for answer in select_batch(one, [choice()] * 200).responses]
            shown.update(ids)
            clicked.update([] if report_batch(one, ids[:2]).errors else ids[:2])
        assert left_out(one) > 500
        assert (one.counts("calm"), one.metric("model_impressions_left_out", model="calm")) == ((2000, 0), 0)
        assert one.counts() == (2000, len(clicked))
        time.sleep(2.05)
        assert logucb("export", "-o", export, "--redis-url", redis.url).code == 0
    rows = [json.loads(line) for line in export.read_text().splitlines()]
    assert sorted((row["id"], bool(row["click"])) for row in rows) == sorted((i, i in clicked) for i in shown)
    assert f"2,000 events, {len(clicked)} clicks" in logucb("replay", export).out


def test_three_replicas_on_a_cluster_agree_and_count_everything_once(tmp_path):
    shown, clicked = Counter(), Counter()
    requests = [choice("abc", {"segment": f"s{i % 3}"}, positions=i % 2 * 3) for i in range(300)]
    requests[0].deferred, requests[1].arms[0].value = True, 2

    def traffic(server, other):
        batch = {"request_id": f"batch-{shown.total()}"}

        def recorded():
            answers = select_batch(server, requests, **batch).responses
            return all(answer.recorded for answer in answers) and answers

        placements = [
            each for answer in wait_until(recorded, "a write") for each in answer.ranking or [answer]
        ]
        shown.update(placement.arm_id for placement in placements)
        clicked.update(placement.arm_id for placement in placements[::149])
        for each in (other, server):
            assert not report_batch(each, placements[::149]).errors
        return batch

    with (
        cluster(tmp_path / "redis") as redis,
        serve_in_thread(tmp_path, BUSY, redis_url=redis.url) as first,
        serve_in_thread(tmp_path, BUSY, redis_url=redis.url) as second,
        ServerProcess(tmp_path, BUSY, redis_url=redis.url) as doomed,
    ):
        for _ in range(5):
            for server, other in ((first, second), (second, doomed), (doomed, first)):
                last = traffic(server, other)
        doomed.kill()
        select_batch(first, requests, **last)
        with serve_in_thread(tmp_path, BUSY, redis_url=redis.url) as late:
            for server, other in ((first, late), (late, second), (second, first)):
                traffic(server, other)
            for server in (first, second, late):
                assert server.counts() == (shown.total(), clicked.total())
                arms = status(server, top_arms=3).top_arms
                assert {arm.arm_id: (arm.impressions, arm.clicks) for arm in arms} == {
                    arm_id: (shown[arm_id], clicked[arm_id]) for arm_id in "abc"
                }
                assert server.metric("skipped_entries_total") == 0
            assert left_out(first) == left_out(second) == left_out(late) > 0.3 * shown.total()
            own = [estimates(server, "abc", {"segment": "s1"}) for server in (first, second, late)]
            assert own[1:] == [pytest.approx(own[0], rel=1e-6)] * 2
            assert status(late).decision_log.held >= shown.total()
            # The rewards' scripts found each decision's weight for uniform choice in its record.
            overview = InsightServiceStub(late.new_channel()).GetOverview(GetOverviewRequest(), timeout=30)
            assert (overview.total.impressions, overview.clicks.earned) == (shown.total(), clicked.total())
