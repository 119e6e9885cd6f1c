import json

import pytest

from logucb.cli import main
from logucb.v1.bandit_pb2 import GetModelRequest
from tests.support.redis_servers import standalone
from tests.support.server import serve_in_thread

QUICK = ["loadtest", "--seconds=0.2", "--warmup=0", "--features=2", "--concurrency=2"]


def test_it_reports_and_teaches_the_named_model_nothing(tmp_path, capsys, monkeypatch):
    with serve_in_thread(tmp_path, "[models.shop]") as server:
        monkeypatch.setenv("LOGUCB_ADDRESS", server.address)
        assert main([*QUICK, "--model=shop", "--json"]) == 0
        report = json.loads(capsys.readouterr().out)
        assert 0 < report["latency_ms"]["p50"] <= report["latency_ms"]["p99"]
        assert 0 < report["decisions"] < server.counts("shop+scratch")[0]
        assert main([*QUICK, "--model=shop", "--rate=100"]) == 0
        assert "p99" in capsys.readouterr().out
        assert server.counts("shop") == (0, 0)
        assert server.metric("impressions_total", model="shop") == 0


@pytest.mark.parametrize("kind", ["named", "vectors"])
def test_it_sends_lists_with_values_and_clicks_on_any_position(tmp_path, kind):
    with serve_in_thread(tmp_path) as server:
        flags = [
            f"--address={server.address}",
            f"--kind={kind}",
            "--positions=3",
            "--values",
            "--click-rate=1",
        ]
        assert main([*QUICK, *flags]) == 0
        impressions, clicks = server.counts("default+scratch")
        assert impressions == clicks > 0
        assert len(server.stub.GetModel(GetModelRequest(model="default+scratch")).position_effects) == 3
        assert server.metric("earned_value_total") != clicks


def test_unrecorded_decisions_fail_the_run(tmp_path, capsys):
    with standalone(tmp_path) as redis, serve_in_thread(tmp_path, redis_url=redis.url) as server:
        command = [*QUICK, f"--address={server.address}", "--json"]
        assert main(command) == 0
        redis.nodes[0].kill()
        assert main(command) == 1
    report = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert report["unrecorded"] == report["decisions"] > 0


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--rate=0", "rate is 0"),
        ("--seconds=inf", "seconds"),
        ("--catalog=3", "catalog"),
        ("--arms=0", "arms"),
        ("--positions=65", "positions is 65"),
    ],
)
def test_bad_flags_are_named(flag, cause, capsys):
    assert main(["loadtest", "--address=unix:nowhere", flag]) == 2
    assert cause in capsys.readouterr().err
