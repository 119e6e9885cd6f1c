import queue

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from logucb.server.status import status_of
from logucb.v1 import bandit_pb2 as pb
from tests.support.redis_servers import wait_until
from tests.support.requests import choice, fails, select


def message(requests=(), clicked=()):
    reports = [pb.ReportRewardRequest(id=decision_id, click=True) for decision_id in clicked]
    return pb.StreamBatchesRequest(select={"requests": requests}, report={"requests": reports})


def test_health_and_reflection(server):
    channel = server.new_channel()
    for service in ("", "logucb.v1.BanditService"):
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service))
        assert answer.status == answer.SERVING
    database = ProtoReflectionDescriptorDatabase(channel)
    assert "logucb.v1.BanditService" in database.get_services()
    file = database.FindFileContainingSymbol("logucb.v1.BanditService")
    assert file.SerializeToString() == pb.DESCRIPTOR.serialized_pb


def test_a_stream_answers_in_order_and_learns_a_messages_rewards_before_its_choices(server):
    answers = list(server.stub.StreamBatches(message([choice([str(i)]), choice("aa")]) for i in range(100)))
    assert [answer.select.responses[0].arm_id for answer in answers] == [str(i) for i in range(100)]
    assert {answer.select.errors[0].index for answer in answers} == {1}
    before = select(server, ["7"], dry_run=True).click_rate
    (answer,) = server.stub.StreamBatches(
        iter([message([choice(["7"])], [answers[7].select.responses[0].id])])
    )
    assert answer.select.responses[0].click_rate > before
    assert server.counts() == (101, 1)


def test_a_message_over_the_limit_ends_a_stream_after_the_answers_that_it_is_owed(server):
    stream = server.stub.StreamBatches(iter([message([choice()]), message([choice()] * 10_001)]))
    assert next(stream).select.responses[0].recorded
    with fails("INVALID_ARGUMENT", "select.requests has 10,001 items"):
        next(stream)
    assert server.counts() == (1, 0)


def test_a_stopping_server_ends_an_idle_stream(serve):
    outbox = queue.Queue()
    outbox.put(message([choice()]))
    with serve(drain_timeout=60) as server:
        channel = grpc.insecure_channel(server.address)
        stream = type(server.stub)(channel).StreamBatches(iter(outbox.get, None))
        next(stream)
    with channel, fails("UNAVAILABLE", "stopping"):
        next(stream)
    outbox.put(None)


def test_calls_beyond_max_pending_are_refused_and_count_for_nothing(serve, store):
    with serve(max_pending=4) as server:
        store.client_pause(20_000, all=False)
        try:
            calls = [server.stub.SelectArm.future(choice()) for _ in range(20)]
            wait_until(lambda: sum(call.done() for call in calls) == 16, "the refusals")
            (answer,) = server.stub.StreamBatches(iter([message([choice()])]))
        finally:
            store.client_unpause()
        assert sorted(call.code().name for call in calls) == ["OK"] * 4 + ["RESOURCE_EXHAUSTED"] * 16
        assert [error.code for error in answer.select.errors] == [8]
        assert server.counts() == (4, 0)


def test_an_unforeseen_error_is_logged_once_and_kept_from_the_caller(caplog):
    try:
        raise KeyError("private")
    except KeyError as error:
        statuses = {status_of(error) for _ in range(3)}
    ((code, text),) = statuses
    assert (code.name, "private" in text, len(caplog.records)) == ("INTERNAL", False, 1)
