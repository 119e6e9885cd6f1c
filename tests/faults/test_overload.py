"""More work than a worker can hold. The time and the memory that it takes are for benchmarks/faults."""

import signal
import threading
from collections import Counter

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from logucb.v1 import bandit_pb2 as pb
from tests.faults.rig import BUSY, Rig
from tests.support.redis_servers import wait_until
from tests.support.requests import choice, fails, select
from tests.support.server import serve_in_thread

SELECT = "/logucb.v1.BanditService/SelectArm"
TOML = BUSY + "[models.other]"


def endings(calls):
    return Counter(call.code().name for call in calls)


def test_callers_who_retry_through_overload_lose_nothing(tmp_path):
    with Rig(tmp_path, replicas=1, max_pending=2) as rig, rig.traffic():
        for _ in range(8):
            rig.callers.add_caller()
        rig.callers.meet("select", "RESOURCE_EXHAUSTED", 20)
    assert rig.callers.endings("select") == {"OK", "RESOURCE_EXHAUSTED"}


def test_a_burst_that_queues_inside_grpc_is_refused_and_counts_for_nothing(tmp_path):
    with Rig(tmp_path, replicas=1, processes=1, toml=TOML, max_pending=100) as rig, rig.traffic():
        server = rig.servers[0]
        # The whole burst is there when the worker wakes. Taken one by one, each call would find room.
        server.process.send_signal(signal.SIGSTOP)
        calls = [server.stub.SelectArm.future(choice(model="other"), timeout=60) for _ in range(2000)]
        server.process.send_signal(signal.SIGCONT)
        ended = endings(calls)
        assert ended.keys() == {"OK", "RESOURCE_EXHAUSTED"}
        assert ended["RESOURCE_EXHAUSTED"] > 1000
        assert server.counts("other") == (ended["OK"], 0)
        assert server.metric("rpc_errors_total", code="RESOURCE_EXHAUSTED") >= ended["RESOURCE_EXHAUSTED"]


def test_large_messages_are_refused_by_their_bytes(tmp_path):
    with Rig(tmp_path, replicas=1) as rig:
        server, request = rig.servers[0], choice().SerializeToString()
        # A field that the contract does not have adds 8 MiB, and no work.
        request += b"\xfa\x7f\x80\x80\x80\x04" + bytes(8 << 20)
        rig.master().pause()
        calls = [server.new_channel().unary_unary(SELECT).future(request) for _ in range(12)]
        wait_until(lambda: sum(call.done() for call in calls) >= 5, "the refusals")
        rig.redis.nodes[0].resume()
        ended = endings(calls)
        assert ended.keys() == {"OK", "RESOURCE_EXHAUSTED"}
        assert ended["OK"] <= 7
        assert server.counts() == (ended["OK"], 0)


@pytest.mark.parametrize("kind", ["StreamBatches", "Watch"])
def test_open_streams_are_not_mistaken_for_a_queue(tmp_path, kind):
    done = threading.Event()

    def messages():
        yield pb.StreamBatchesRequest()
        done.wait()

    with serve_in_thread(tmp_path, max_pending=4) as server:
        health, streams = health_pb2_grpc.HealthStub(server.new_channel()), []
        for _ in range(20):
            watch = kind == "Watch"
            streams.append(
                health.Watch(health_pb2.HealthCheckRequest())
                if watch
                else server.stub.StreamBatches(messages())
            )
            next(streams[-1])
        try:
            assert all(select(server).recorded for _ in range(50))
        finally:
            done.set()
            for stream in streams:
                stream.cancel()


def test_callers_who_never_send_their_message_keep_nobody_out(tmp_path):
    done = threading.Event()
    with serve_in_thread(tmp_path) as server:
        method = server.new_channel().stream_unary(SELECT)
        silent = [method.future(iter(done.wait, True)) for _ in range(40)]
        try:
            assert all(select(server).recorded for _ in range(5))
        finally:
            done.set()
        assert endings(silent) == {"INVALID_ARGUMENT": 40}
        with fails("INVALID_ARGUMENT", "no request message"):
            method(iter([]))
