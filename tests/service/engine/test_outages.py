"""What callers get while Redis is down, hung or full. How soon they get it is for the benchmarks."""

import pytest

from logucb.store.scripts import StoreError
from logucb.v1 import bandit_pb2 as pb
from tests.support import redis_servers
from tests.support.redis_servers import free_port, wait_until
from tests.support.requests import choice, estimates, fails, report, select, select_batch, teach


@pytest.fixture
def deployment(tmp_path):
    with redis_servers.standalone(tmp_path / "redis", config=["appendfsync always"]) as running:
        yield running


def test_a_store_that_is_down_leaves_the_last_model_serving_and_needs_no_restart(serve, deployment):
    with serve(redis_url=deployment.url) as server:
        earlier, before = teach(server, 100, 10)[-1], estimates(server)
        deployment.nodes[0].kill()
        answer = select(server)
        assert (answer.recorded, estimates(server)) == (False, before)
        assert not select_batch(server, [choice()]).responses[0].recorded
        with fails("UNAVAILABLE", "safe to retry"):
            report(server, earlier)
        with fails("UNAVAILABLE"):
            server.stub.UpsertArms(pb.UpsertArmsRequest(arms=[pb.Arm(id="a")]))
        assert (server.metric("degraded"), server.metric("unrecorded_decisions_total")) == (1, 2)
        deployment.nodes[0].start()
        wait_until(lambda: select(server).recorded, "recording to resume")
        assert not report(server, earlier)
        with fails("NOT_FOUND", "never recorded"):
            report(server, answer)
        assert server.counts() == (101, 11)


def test_decisions_made_while_the_store_hangs_are_written_when_it_wakes(serve, deployment):
    with serve(redis_url=deployment.url, select_wait=0.02) as server:
        deployment.nodes[0].pause()
        answers = [select(server, request_id=str(i)) for i in range(30)]
        assert not any(answer.recorded for answer in answers)
        click = server.stub.ReportReward.future(pb.ReportRewardRequest(id=answers[-1].id, click=True))
        deployment.nodes[0].resume()
        assert not click.result().duplicate
        assert server.counts() == (30, 1)
        retry = wait_until(lambda: (a := select(server, request_id="3")).recorded and a, "a recorded retry")
        assert (retry.arm_id, server.counts()) == (answers[3].arm_id, (30, 1))


def test_a_reward_is_unavailable_while_the_store_hangs_and_counts_once_when_retried(serve, deployment):
    with serve(redis_url=deployment.url, store_timeout=1) as server:
        decision = select(server)
        deployment.nodes[0].pause()
        for _ in range(3):
            with fails("UNAVAILABLE"):
                report(server, decision)
        deployment.nodes[0].resume()
        wait_until(lambda: server.metric("staleness_seconds") < 0.3, "the store to answer")
        report(server, decision)
        assert server.counts() == (1, 1)


def test_small_batches_stop_waiting_as_single_calls_do_and_large_ones_wait_on(serve, deployment):
    with serve(redis_url=deployment.url, select_wait=0.02) as server:
        deployment.nodes[0].pause()
        large = server.stub.BatchSelectArm.future(pb.BatchSelectArmRequest(requests=[choice()] * 100))
        assert not select_batch(server, [choice()] * 99).responses[0].recorded
        deployment.nodes[0].resume()
        assert large.result().responses[0].recorded
        wait_until(lambda: server.counts() == (199, 0), "both batches to be written")


def test_a_full_store_refuses_writes_whole(serve, deployment):
    with serve(redis_url=deployment.url) as server:
        decision = select(server)
        deployment.nodes[0].client.config_set("maxmemory", 1)
        assert not select(server, request_id="r").recorded
        with fails("UNAVAILABLE"):
            report(server, decision)
        assert server.counts() == (1, 0)
        deployment.nodes[0].client.config_set("maxmemory", 0)
        assert select(server, request_id="r").recorded
        assert server.counts() == (2, 0)


def test_with_wait_replicas_a_write_counts_only_once_a_replica_holds_it(serve, deployment):
    replica = deployment.add_node(f"replicaof 127.0.0.1 {deployment.nodes[0].port}")
    with serve(redis_url=deployment.url, wait_replicas=1) as server:
        decision = wait_until(lambda: (a := select(server, request_id="r")).recorded and a, "the replica")
        assert replica.client.xlen("logucb:v1:{default}:events") >= 1
        replica.pause()
        for _ in range(2):
            with fails("UNAVAILABLE"):
                report(server, decision)
        replica.resume()
        assert report(server, decision)
        assert server.counts() == (1, 1)


def test_an_unreadable_checkpoint_met_while_serving_leaves_the_last_model_answering(server, store):
    teach(server, 100, 10)
    wait_until(lambda: store.exists("logucb:v1:{default}:checkpoint"), "the first checkpoint")
    before = estimates(server)
    store.pipeline().flushall().set("logucb:v1:{default}:checkpoint", "damaged").execute()
    assert (select(server).recorded, estimates(server)) == (False, before)
    with fails("UNAVAILABLE", "corrupt"):
        server.counts()
    assert store.getdel("logucb:v1:{default}:checkpoint") == b"damaged"
    wait_until(lambda: select(server).recorded, "recording to resume")
    assert server.counts() == (1, 0)


def test_a_start_without_a_store_names_it_and_hides_its_password(serve):
    url = f"redis://:hunter2@127.0.0.1:{free_port()}"
    with (
        pytest.raises(StoreError, match="cannot use Redis at") as caught,
        serve(redis_url=url, store_timeout=0.1),
    ):
        pass
    assert "hunter2" not in str(caught.value)
