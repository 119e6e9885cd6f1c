"""Long work on one model holds up no other. The times are for benchmarks/faults."""

import contextlib
import threading

import grpc
import pytest
import redis
from grpc._cython import cygrpc

from logucb.replica import follower
from logucb.v1 import bandit_pb2 as pb
from logucb_core import Bandit
from tests.support.requests import arms, choice, estimates, report, report_batch, select, select_batch
from tests.support.server import serve_in_thread

TOML = '[models.default]\ncheckpoint_interval = "50ms"\n[models.other]\nfloor = 0.25'
EVENTS = "logucb:v1:{default}:events"
ARMS = [str(index) for index in range(2000)]
BATCH = pb.BatchSelectArmRequest(requests=[choice(ARMS[:10])] * 500)


@contextlib.contextmanager
def held(monkeypatch, method):
    """Make a method of the default model's bandit last until the block ends. Yields a wait for its start."""
    begun, release, original = threading.Event(), threading.Event(), getattr(Bandit, method)

    def slow(bandit, *args, **options):
        if bandit.settings.floor != 0.25:
            begun.set()
            release.wait(60)
        return original(bandit, *args, **options)

    monkeypatch.setattr(Bandit, method, slow)
    try:
        yield lambda: begun.wait(30)
    finally:
        release.set()


@pytest.mark.parametrize(
    ("method", "rpc", "message"),
    [
        ("choose_batch", "BatchSelectArm", BATCH),
        ("choose_batch", "SelectArm", choice(ARMS, explain=True)),
        ("choose_batch", "SelectArm", choice(ARMS[:100], {f"name{i}": "value" for i in range(300)})),
        ("learn", "BatchSelectArm", BATCH),
        ("check", "UpsertArms", pb.UpsertArmsRequest(arms=arms(ARMS))),
        ("top_arms", "GetModel", pb.GetModelRequest(top_arms=10)),
    ],
    ids=["batch", "many arms", "wide context", "learning", "upsert", "status"],
)
def test_a_small_call_ends_before_a_large_one_to_another_model(tmp_path, monkeypatch, method, rpc, message):
    with serve_in_thread(tmp_path, TOML) as server:
        with held(monkeypatch, method) as begun:
            large = getattr(server.stub, rpc).future(message, timeout=60)
            assert begun()
            assert not report(server, select(server, model="other"))
            assert server.metric("decisions_total", model="other") == 1
            assert not large.done()
        large.result()


def test_a_checkpoint_holds_up_no_other_model(tmp_path, monkeypatch):
    with serve_in_thread(tmp_path, TOML) as server, held(monkeypatch, "state") as begun:
        select(server)
        assert begun()
        assert select(server, model="other").recorded


def test_a_large_models_refit_holds_up_no_other_and_is_no_outage(tmp_path, monkeypatch):
    monkeypatch.setattr(follower, "_SMALL_MODEL", -1)
    with serve_in_thread(tmp_path, TOML, select_wait=0.5) as server:
        with held(monkeypatch, "learn") as begun:
            own = server.stub.SelectArm.future(choice(), timeout=60)
            assert begun()
            assert select(server, model="other").recorded
            with pytest.raises(grpc.FutureTimeoutError):
                own.result(timeout=1)
        assert own.result().recorded


@pytest.mark.parametrize("shared", [False, True])
def test_a_batch_is_written_in_parts_unless_it_shares_a_request_id_and_counts_once(tmp_path, shared):
    context = {"text": "x" * 2000}
    requests = [choice("ab", context, request_id="" if shared else str(i % 1100)) for i in range(1200)]
    batch_id, count = ("all", 1200) if shared else ("", 1100)
    with serve_in_thread(tmp_path) as server, redis.Redis.from_url(server.redis_url) as store:
        first = select_batch(server, requests, request_id=batch_id).responses
        assert (store.xlen(EVENTS) == 1) == shared
        assert all(answer.recorded for answer in first)
        assert len({answer.id for answer in first}) == count
        assert select_batch(server, requests, request_id=batch_id).responses == first
        duplicates = [answer.duplicate for answer in report_batch(server, first).responses]
        assert duplicates == [False] * count + [True] * (1200 - count)
        with serve_in_thread(tmp_path, redis_url=server.redis_url) as late:
            assert server.counts() == late.counts() == (count, count)
            assert estimates(server, "ab", context) == pytest.approx(estimates(late, "ab", context), rel=1e-6)


@pytest.mark.parametrize("function", ["channelz_get_server", "channelz_get_servers"])
def test_a_grpc_without_its_private_statistics_still_serves(tmp_path, monkeypatch, caplog, function):
    monkeypatch.delattr(cygrpc, function)
    with serve_in_thread(tmp_path) as server:
        assert all(select(server).recorded for _ in range(30))
    assert "does not show its queue" in caplog.text
