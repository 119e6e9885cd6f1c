"""What is logged, joined, sampled and dropped."""

import json
import random

import numpy as np
import pytest

from logucb.cli import main
from logucb.offline.readers import Log, LogOptions
from logucb.store.sampling import Sampler
from logucb.v1 import bandit_pb2 as pb
from logucb_core import Bandit, Settings
from tests.support.redis_servers import wait_until
from tests.support.requests import arms, choice, estimates, fails, report, report_batch, select, select_batch

BRIEF = '[models.default]\nreward_window = "100ms"\n'
SECOND = "[models.default]\nreward_window = 1\n"


def described(server):
    return server.stub.GetModel(pb.GetModelRequest(), timeout=30)


def test_each_kind_of_decision_is_joined_even_after_its_record_is_gone(serve, store, export, close_windows):
    with serve(SECOND) as server:
        server.stub.UpsertArms(pb.UpsertArmsRequest(arms=arms({"r": {"size": 1}})))
        requests = [
            choice({"a": {"colour": "red"}, "b": None}, {"country": "FR", "price": 9.5}),
            choice((), arm_ids=["p", "q"], arm_vectors=np.eye(2, dtype="<f4").tobytes()),
            choice((), request_id="once"),
            choice(served=pb.ServedArm(arm_id="b", probability=0.25)),
            choice(deferred=True),
            *(choice(deferred=True), choice((), request_id="once"), choice(dry_run=True)),
        ]
        answers = select_batch(server, requests).responses
        report_batch(server, [answers[0], answers[4]], click=False)
        report_batch(server, [answers[0], answers[6], answers[0]])
        assert export() == []
        assert "waiting for their reward windows" in export.said
        server.stub.UpsertArms(pb.UpsertArmsRequest(arms=arms({"r": {"size": 2}})))
        close_windows()
        with fails("FAILED_PRECONDITION"):
            report(server, answers[1])
        assert server.counts() == (5, 2)
    store.delete(*store.keys("*:d:*"))
    named, dense, registered, shadowed, _ = rows = export()
    assert [row["id"] for row in rows] == [answer.id for answer in answers[:5]]
    assert [row["click"] for row in rows] == [True, False, True, False, False]
    assert (named["shown"], named["probability"]) == (answers[0].arm_id, answers[0].probability)
    assert named["context"] == {"numeric": {"price": 9.5}, "categorical": {"country": "FR"}}
    assert named["arms"] == [{"id": "a", "categorical": {"colour": "red"}}, {"id": "b"}]
    assert dense["arms"] == [{"id": "p", "vector": [1, 0]}, {"id": "q", "vector": [0, 1]}]
    assert registered["arms"] == [{"id": "r", "numeric": {"size": 1}}]
    assert (shadowed["shown"], shadowed["probability"], shadowed["choice"]) == ("b", 0.25, answers[3].arm_id)


def test_serve_export_and_replay_of_the_same_policy_agree(serve, export, close_windows, tmp_path, capsys):
    # The server has seed 0, and clicks must not follow its draws.
    rng, rates, size = np.random.default_rng(1), {"a": 0.1, "b": 0.5, "c": 0.2}, 50
    with serve(SECOND + "floor = 0.3") as server:
        for _ in range(40):
            answers = select_batch(server, [choice("abc", {"page": "home"})] * size).responses
            report_batch(server, [answer for answer in answers if rng.random() < rates[answer.arm_id]])
        impressions, clicks = server.counts()
        served = estimates(server, "abc", {"page": "home"})[:3]
    close_windows()
    for path in (tmp_path / "log.jsonl.gz", tmp_path / "log.parquet"):
        export("--output", path)
        # Taught as the server was, the library gives every logged probability, and ends with the same model.
        logged, bandit = list(Log([path], LogOptions())), Bandit(Settings(floor=0.3))
        for batch in (logged[start : start + size] for start in range(0, impressions, size)):
            _, (chances,) = bandit.distribution([(batch[0].context, batch[0].arms)], rng)
            assert [item.propensity for item in batch] == pytest.approx([chances[i.shown] for i in batch])
            bandit.learn(item.event()._replace(clicked=False) for item in batch)
            bandit.learn(item.event()._replace(shown=False) for item in batch if item.click)
        assert bandit.choose({"page": "home"}, list(rates), rng).scores.click_rate == pytest.approx(served)
    assert main(["replay", str(path), "--policy", "logucb2:floor=0.3", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["events"], result["clicks"]) == (impressions, clicks)
    for estimator in ("ips", "snips", "dr"):
        value = result["policies"]["logucb2:floor=0.3"][estimator]["value"]
        assert value == pytest.approx(clicks / impressions, rel=0.15)


def test_more_than_the_cap_in_one_window_gives_a_weighted_sample_and_drops_nothing(
    serve, export, close_windows
):
    random.seed(0)
    with serve(SECOND + 'log_max_bytes = "1MiB"') as server:
        for _ in range(10):
            select_batch(server, [choice(context={"text": "x" * 500})] * 200)
        log = described(server).decision_log
        assert (log.dropped, log.held + log.unsampled, log.unexported) == (0, 2000, log.held)
        assert log.bytes <= log.max_bytes == server.metric("decision_log_max_bytes")
        close_windows()
        rows = export()
        assert described(server).decision_log.unexported == 0
    assert 700 < len(rows) == log.held < 2000
    assert sum(row["weight"] for row in rows) == pytest.approx(2000, rel=0.5)
    assert "They are a sample" in export.said


@pytest.mark.parametrize(("rate", "fewest", "most"), [(0, 0, 0), (0.25, 190, 310)])
def test_the_sampling_rate_is_recorded_as_a_weight(serve, export, close_windows, rate, fewest, most):
    random.seed(0)
    with serve(BRIEF + f"log_sample_rate = {rate}") as server:
        select_batch(server, [choice()] * 1000)
    if rate:
        close_windows()
    weights = [row["weight"] for row in export()]
    assert fewest <= len(weights) <= most
    assert set(weights) <= {4}


def test_steady_traffic_settles_at_a_steady_rate_that_fits_the_cap():
    rng, sampler, taken = random.Random(0), Sampler(cap=1_000_000, period=100), []
    for step in range(100_000):
        if rng.random() < (rate := sampler.rate(now := step / 200)):
            sampler.charge(200, now)
            taken.append((now, 1 / rate))
    assert 200 * sum(now < 100 for now, _ in taken) < 1_000_000
    assert sum(weight for _, weight in taken) == pytest.approx(100_000, rel=0.03)
    assert all(5 < weight < 20 for now, weight in taken if now > 100)


def test_what_the_cap_drops_before_export_is_counted_and_shown(serve, store, export, close_windows, tmp_path):
    output = tmp_path / "log.jsonl"
    with serve(BRIEF + 'log_max_bytes = "64KiB"') as server:
        for count in range(9):
            select_batch(server, [choice(context={"text": "x" * 1000})] * 10)
            close_windows()
            if count < 2:
                export("-o", output)
        log = described(server).decision_log
        assert (log.dropped, log.held, log.unsampled) == (20, 50, 0)
        assert server.metric("decision_log_dropped", model="default") == 20
    assert store.hlen("logucb:v1:{default}:log:outcomes") == store.xlen("logucb:v1:{default}:log") == 5
    export("-o", output)
    assert "20 were dropped by the cap" in export.said
    assert len(output.read_text().splitlines()) == 70


def test_a_model_is_exported_by_name_without_its_configuration(serve, export):
    with serve(BRIEF + BRIEF.replace("default", "ads")) as server:
        select(server), select(server, model="ads")
    assert [row["model"] for row in wait_until(lambda: export("--model", "ads"), "its window")] == ["ads"]


def test_a_damaged_entry_is_counted_and_a_newer_one_stops_the_export(server, store, export):
    select(server)
    key = "logucb:v1:{default}:log"
    ((entry_id, fields),) = store.xrange(key)
    store.xdel(key, entry_id)
    store.xadd(key, fields | {b"expiry": 1, b"excerpt": fields[b"excerpt"][:-3]})
    assert export() == []
    assert "1 were damaged" in export.said
    store.xadd(key, fields | {b"expiry": 1, b"excerpt": b"\x04"})
    export(code=2)
    assert "upgrade logucb" in export.said
