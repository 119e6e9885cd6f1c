"""What callers get while Redis is down, hung or full. How soon they get it is for benchmarks/faults."""

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from logucb.store.scripts import StoreError
from logucb.v1 import bandit_pb2 as pb
from tests.faults import faults
from tests.faults.rig import Rig
from tests.support import redis_servers
from tests.support.redis_servers import free_port, wait_until
from tests.support.requests import choice, estimates, fails, report, select, select_batch
from tests.support.server import serve_in_thread


@pytest.fixture
def deployment(tmp_path):
    with redis_servers.standalone(tmp_path / "redis") as running:
        yield running


def is_serving(server):
    answer = health_pb2_grpc.HealthStub(server.new_channel()).Check(health_pb2.HealthCheckRequest())
    return answer.status == answer.SERVING


@pytest.mark.parametrize("outage", [faults.redis_down, faults.redis_hung, faults.redis_full])
def test_an_outage_leaves_every_replica_serving_its_last_model_and_needs_no_restart(tmp_path, outage):
    with Rig(tmp_path, select_wait=0.05, store_timeout=0.5) as rig:
        with rig.traffic():
            pass
        first = next(d.id for o in rig.callers.ledger.orders for d in o.decisions if d.outcome)
        learned = estimates(rig.servers[0], "abcd")
        with outage(rig):
            assert [estimates(server, "abcd") for server in rig.servers] == [pytest.approx(learned)] * 2
        with rig.traffic(), outage(rig):
            rig.callers.meet("select", "unrecorded", 8)
            for server in rig.servers:
                with fails("UNAVAILABLE", "safe to retry"):
                    report(server, first)
                with fails("UNAVAILABLE"):
                    server.stub.UpsertArms(pb.UpsertArmsRequest(arms=[pb.Arm(id="a")]))
                wait_until(lambda s=server: s.metric("degraded") == 1, "the metric")
                assert is_serving(server)
        assert rig.callers.endings("select") == {"OK", "unrecorded"}
        assert sum(server.metric("unrecorded_decisions_total") for server in rig.servers) >= 8


def test_a_decision_made_while_the_store_was_down_takes_no_reward(tmp_path, deployment):
    with serve_in_thread(tmp_path, redis_url=deployment.url) as server:
        select(server)
        deployment.nodes[0].kill()
        answer = select(server)
        deployment.nodes[0].start()
        with fails("NOT_FOUND", "never recorded"):
            report(server, answer)


def test_a_click_on_the_unrecorded_retry_of_a_stored_request_adds_no_impression(tmp_path, deployment):
    with serve_in_thread(tmp_path, redis_url=deployment.url, select_wait=0.02) as server:
        first = wait_until(lambda: (a := select(server, request_id="r")).recorded and a, "a recorded answer")
        deployment.nodes[0].pause()
        retry = select(server, request_id="r")
        deployment.nodes[0].resume()
        assert retry.id != first.id
        with fails("UNAVAILABLE"):
            report(server, retry)
        assert server.counts() == (1, 0)


def test_rewards_that_wait_for_a_store_that_hangs_do_not_crowd_out_selections(tmp_path, deployment):
    with serve_in_thread(tmp_path, redis_url=deployment.url, select_wait=0.02, max_pending=4) as server:
        click = pb.ReportRewardRequest(id=select(server).id, click=True)
        deployment.nodes[0].pause()
        calls = [server.stub.ReportReward.future(click) for _ in range(5)]
        wait_until(lambda: any(call.done() for call in calls), "a refusal")
        assert not select(server).recorded
        deployment.nodes[0].resume()
        assert sorted(call.code().name for call in calls) == ["OK"] * 4 + ["RESOURCE_EXHAUSTED"]


def test_decisions_made_while_the_store_hangs_are_written_when_it_wakes(tmp_path, deployment):
    with serve_in_thread(tmp_path, redis_url=deployment.url, select_wait=0.02) as server:
        deployment.nodes[0].pause()
        answers = [select(server, request_id=str(i)) for i in range(30)]
        assert not any(answer.recorded for answer in answers)
        click = server.stub.ReportReward.future(pb.ReportRewardRequest(id=answers[-1].id, click=True))
        deployment.nodes[0].resume()
        assert not click.result().duplicate
        assert server.counts() == (30, 1)
        retry = wait_until(lambda: (a := select(server, request_id="3")).recorded and a, "a recorded retry")
        assert (retry.arm_id, server.counts()) == (answers[3].arm_id, (30, 1))


def test_small_batches_stop_waiting_as_single_calls_do_and_large_ones_wait_on(tmp_path, deployment):
    with serve_in_thread(tmp_path, redis_url=deployment.url, select_wait=0.02) as server:
        deployment.nodes[0].pause()
        large = server.stub.BatchSelectArm.future(pb.BatchSelectArmRequest(requests=[choice()] * 100))
        assert not select_batch(server, [choice()] * 99).responses[0].recorded
        deployment.nodes[0].resume()
        assert large.result().responses[0].recorded
        wait_until(lambda: server.counts() == (199, 0), "both batches to be written")


def test_a_start_without_a_store_names_it_and_hides_its_password(tmp_path):
    url = f"redis://:hunter2@127.0.0.1:{free_port()}"
    with (
        pytest.raises(StoreError, match="cannot use Redis at") as caught,
        serve_in_thread(tmp_path, redis_url=url, store_timeout=0.1),
    ):
        pass
    assert "hunter2" not in str(caught.value)
