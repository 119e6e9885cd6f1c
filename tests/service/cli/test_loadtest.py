import json

import pytest

from logucb.cli import main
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
    ],
)
def test_bad_flags_are_named(flag, cause, capsys):
    assert main(["loadtest", "--address=unix:nowhere", flag]) == 2
    assert cause in capsys.readouterr().err
