"""Creating, changing, resetting and deleting models, on real replicas that share a store."""

import json
import threading

import pytest

from logucb.client import AlreadyExistsError, FailedPreconditionError, InvalidRequestError, NotFoundError
from logucb.engine import roster
from logucb.v1 import models_pb2 as pb
from logucb.v1.models_pb2_grpc import ModelServiceStub
from tests.support.commands import dump
from tests.support.models import managed, names, status, wait_for_policy
from tests.support.redis_servers import wait_until
from tests.support.requests import choice, estimates, fails, report, select, select_batch, teach

THEORY = {"bonus": "theory", "dimension": 2, "norm_bound": 1, "horizon": 100}


@pytest.fixture
def one(serve):
    with managed(serve()) as server:
        yield server


@pytest.fixture
def pair(serve, monkeypatch):
    monkeypatch.setattr(roster, "_POLL", 0.05)
    with managed(serve()) as first, managed(serve()) as second:
        yield first, second


@pytest.fixture
def deaf_pair(serve, monkeypatch):
    """Replicas that never poll, so each hears of the other's change only by way of a request."""
    monkeypatch.setattr(roster, "_POLL", 3600)
    monkeypatch.setattr(roster, "_OUT_OF_TOUCH", 3600)
    toml = '[models.default]\nmax_staleness = "1h"'
    with managed(serve(toml)) as first, managed(serve(toml)) as second:
        yield first, second


def test_every_replica_follows_a_models_life_and_so_does_one_that_starts_later(pair, serve):
    first, second = pair
    made = first.client.create_model("ads", {"policy": "thompson", "reward_window": "2h"})
    assert made == ("ads", {"policy": "thompson", "reward_window": "2h"}, True, False)
    wait_until(lambda: names(second) == ["ads", "default"], "the new model")
    teach(second, 200, 20, model="ads")
    with pytest.raises(AlreadyExistsError):
        second.client.create_model("ads")

    changed = second.client.update_model("ads", {"policy": None, "radius": 1})
    assert changed.settings == {"reward_window": "2h", "radius": 1}
    wait_for_policy(first, "logucb2", "ads")
    teach(first, 100, 5, model="ads")
    with serve() as later:
        assert later.counts("ads") == first.counts("ads") == (300, 25)
        assert status(later, "ads").reward_window_seconds == 7200
        assert (
            estimates(later, model="ads") == estimates(first, model="ads") == estimates(second, model="ads")
        )

    assert 'model="ads"' in second.scrape()
    first.client.delete_model("ads", confirm="ads")
    wait_until(lambda: names(second) == ["default"], "the model to go")
    assert 'model="ads"' not in second.scrape()
    assert first.metric("store_errors_total") == second.metric("store_errors_total") == 0
    with serve() as later, fails("NOT_FOUND"):
        select(later, model="ads")


def test_a_replica_that_has_not_heard_of_a_change_answers_as_if_it_had(deaf_pair):
    first, second = deaf_pair
    for name in ("unary", "batch", "reward"):
        first.client.create_model(name)
    assert select(second, model="unary").recorded
    assert not select_batch(second, [choice(), choice(model="batch")]).errors
    assert not report(second, select(first, model="reward"))

    for send in (lambda: [select(second)], lambda: select_batch(second, [choice(), choice()]).responses):
        teach(second, 50, 25)
        first.client.reset_model("default", confirm="default")
        answers = send()
        assert all(answer.recorded and answer.probability == 0.5 for answer in answers)
        assert first.counts() == (len(answers), 0)

    first.client.delete_model("default", confirm="default")
    first.client.create_model("default")
    assert not report(second, select(first))
    assert second.counts() == (1, 1)
    first.client.delete_model("default", confirm="default")
    with fails("NOT_FOUND", "'default' is unknown"):
        select(second)
    assert second.metric("unrecorded_decisions_total") == second.metric("store_errors_total") == 0


def test_a_reset_keeps_registered_arms_and_nothing_that_was_learned(pair, serve):
    first, second = pair
    first.client.upsert_arms({"a": [1.0, 0.0], "b": [0.0, 1.0]}, values={"a": 2.0})
    old = teach(first, 200, 20, context=[1, 2, 3])
    waiting, keyed = select(first, deferred=True), select(first, request_id="again")
    assert not first.client.reset_model("default", confirm="default").stored

    untaught = estimates(second)
    assert [report(second, decision) for decision in (old[-1], old[-1], waiting)] == [False, True, False]
    assert estimates(first) == untaught
    with managed(serve()) as later:
        for server in (first, second, later):
            found = status(server)
            assert (found.impressions, found.clicks, found.HasField("shadow")) == (0, 0, False)
            assert (found.context_vector_length, found.arm_vector_length) == (0, 2)
            assert (list(server.client.list_arms()), server.client.list_values()) == (["a", "b"], {"a": 2.0})
    anew = select(second, context=[1], request_id="again")
    assert anew.id != keyed.id
    assert select(first, context=[1], request_id="again").id == anew.id
    report(first, anew)
    assert second.counts() == (1, 1)


def test_a_click_from_before_a_delete_finds_nothing_in_a_model_of_the_same_name(one, store):
    one.client.create_model("ads")
    one.client.upsert_arms(["a"], model="ads")
    old = teach(one, 5, 1, model="ads")[-1]
    one.client.delete_model("ads", confirm="ads")
    lasting = {key for key in store.scan_iter() if store.ttl(key) < 0}
    assert lasting == {b"logucb:v1:{ads}:meta", b"logucb:v1:{ads}:events"}
    for _ in range(2):
        with fails("NOT_FOUND"):
            report(one, old)
        with pytest.raises(NotFoundError, match="deleted"):
            one.client.update_model("ads", {"floor": 0.1})
        one.client.create_model("ads")
        with fails("NOT_FOUND"):
            report(one, old)
        assert (one.counts("ads"), one.client.list_arms(model="ads")) == ((0, 0), {})
        one.client.delete_model("ads", confirm="ads")


def test_settings_that_do_not_fit_are_refused_by_name_until_a_reset(one):
    one.client.create_model("ads")
    assert one.client.update_model("ads", THEORY).settings == THEORY, "an empty model takes any"
    teach(one, 5, 1, {"a": [1, 0], "b": [0, 1]}, model="ads")
    for name, value in [("dimension", 3), ("norm_bound", 2), ("horizon", 200)]:
        with pytest.raises(FailedPreconditionError, match=name):
            one.client.update_model("ads", {name: value})
    calibrated = dict.fromkeys(THEORY)
    with pytest.raises(FailedPreconditionError, match=r"bonus.*a reset can"):
        one.client.update_model("ads", calibrated)
    with pytest.raises(FailedPreconditionError, match="theory"):
        one.client.reset_arm("a", model="ads")
    assert (one.client.get_model_settings("ads").settings, one.counts("ads")) == (THEORY, (5, 1))

    assert one.client.reset_model("ads", calibrated, confirm="ads").settings == {}
    select_batch(one, [choice([f"arm{i % 40}"], model="ads") for i in range(400)])
    with pytest.raises(FailedPreconditionError, match="max_arms is 16"):
        one.client.update_model("ads", {"max_arms": 16})


def test_bad_requests_name_their_cause_and_write_nothing(one, store):
    client, stub, before = one.client, ModelServiceStub(one.new_channel()), dump(store)
    for call, cause in [
        (lambda: client.create_model("a}b"), "model name"),
        (lambda: client.create_model("default+scratch"), "model name"),
        (lambda: client.create_model("ads", {"flor": 0.1}), "did you mean floor"),
        (lambda: client.create_model("ads", {"floor": object()}), "not JSON"),
        (lambda: client.update_model("default", {"flor": None}), "did you mean floor"),
        (lambda: client.update_model("default", {"floor": float("nan")}), "floor"),
        (lambda: client.update_model("default", {"challengers": {"x": None}}), "challenger 'x'"),
        (lambda: client.update_model("default", {"challengers": {"x": 1}}), "challengers.x"),
        (lambda: client.update_model("default"), "either"),
        (lambda: client.update_model("", {"floor": 0.1}), "must name"),
        (lambda: client.reset_model("default", confirm=""), "confirm"),
        (lambda: client.reset_model("default", {"radius": -1}, confirm="default"), "radius"),
        (lambda: client.reset_model("", confirm=""), "must name"),
        (lambda: client.delete_model("default", confirm="Default"), "confirm"),
        (lambda: client.reset_arm(""), "arm_id"),
        (lambda: client.reset_arm("a" * 2000), "arm_id"),
    ]:
        with pytest.raises(InvalidRequestError, match=cause):
            call()
    for text in ("{", "[]", '{"floor": 0, "floor": 1}', '{"tags": ["\\ud800"]}', "[" * 100_000):
        with fails("INVALID_ARGUMENT", "settings"):
            stub.CreateModel(pb.CreateModelRequest(model="ads", settings_json=text))
    for name in ("ads", "a}b", "default+scratch"):
        for call in (client.reset_model, client.delete_model):
            with pytest.raises(NotFoundError):
                call(name, confirm=name)
    assert dump(store) == before


def test_the_store_wins_over_the_file_until_it_is_told_to_use_it(serve):
    def file(policy):
        return managed(serve(f'[models.ads]\npolicy = "{policy}"\nfloor = 0.2'))

    with file("greedy") as server:
        teach(server, 5, 1, model="ads")
        assert server.client.get_model_settings("ads") == (
            "ads",
            {"policy": "greedy", "floor": 0.2},
            False,
            True,
        )
        server.client.update_model("ads", {"floor": 0.1})
    with file("uniform") as server:
        assert server.client.get_model_settings("ads") == (
            "ads",
            {"policy": "greedy", "floor": 0.1},
            True,
            True,
        )
        assert status(server, "ads").policy == "greedy"
        assert not server.client.update_model("ads", use_file=True).stored
        assert (status(server, "ads").policy, server.counts("ads")) == ("uniform", (5, 1))
        server.client.delete_model("ads", confirm="ads")
    with file("thompson") as server:
        assert names(server) == ["default"]
        assert not server.client.create_model("ads").stored
        assert (status(server, "ads").policy, server.counts("ads")) == ("thompson", (0, 0))
        teach(server, 3, 1, model="ads")
    with managed(serve()) as server:
        server.client.create_model("ads", {"floor": 0.3})
        assert server.counts("ads") == (3, 1), "state that no file declares any more is taken over"
        with pytest.raises(FailedPreconditionError, match="does not declare"):
            server.client.update_model("ads", use_file=True)


def test_a_repeated_request_changes_the_model_once(pair):
    stubs = [ModelServiceStub(server.new_channel()) for server in pair]
    for method, fields, counts in [
        ("CreateModel", {}, 2),
        ("ResetModel", {"confirm": "ads"}, 2),
        ("ResetArm", {"arm_id": "a"}, 2),
    ]:
        for stub in stubs:
            getattr(stub, method)(getattr(pb, f"{method}Request")(model="ads", request_id="same", **fields))
            select(pair[0], "a", model="ads")
        assert status(pair[1], "ads", top_arms=1).top_arms[0].impressions == counts
    for stub in stubs:
        stub.DeleteModel(pb.DeleteModelRequest(model="ads", confirm="ads", request_id="same"))


def test_changes_that_race_each_other_and_registrations_lose_nothing(pair):
    first, second = pair
    changes = [{"floor": 0.1}, {"radius": 1}, {"reward_window": 60}, {"policy": "greedy"}]
    jobs = [lambda i=i, c=c: pair[i % 2].client.update_model("default", c) for i, c in enumerate(changes)]
    jobs.append(lambda: [first.client.reset_model("default", confirm="default") for _ in range(4)])
    jobs.append(lambda: [second.client.upsert_arms([f"arm{i}"]) for i in range(30)])
    threads = [threading.Thread(target=job) for job in jobs]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert first.client.get_model_settings().settings == {k: v for c in changes for k, v in c.items()}
    assert len(first.client.list_arms()) == 30


def test_an_arm_starts_afresh_on_every_replica_and_its_earlier_clicks_teach_nothing(pair, serve):
    first, second = pair
    first.client.upsert_arms(["a", "b"])
    old, other = teach(first, 300, 90, "ab"), teach(first, 300, 10, "ba")
    had = second.client.reset_arm("a")
    assert (had.impressions, had.clicks) == (300, 90)
    fresh = estimates(first, "ab")
    assert fresh == estimates(first, ["never shown", "b"])
    assert not report(first, old[-1])
    assert (estimates(second, "ab"), second.counts()) == (fresh, (600, 100))
    report(first, other[-1])
    teach(second, 10, 1, "ab")
    assert first.client.update_model("default", {"floor": 0.1}), "which saves a checkpoint"
    report(first, old[-2])
    with serve() as later:
        for server in (first, later):
            found = status(server, top_arms=5)
            assert {a.arm_id: (a.impressions, a.clicks) for a in found.top_arms} == {
                "a": (10, 1),
                "b": (300, 11),
            }
            assert found.registered_arms == 2


def test_a_scratch_twin_takes_the_new_settings(one):
    select(one, model="+scratch")
    one.client.update_model("default", THEORY)
    assert select(one, {"a": [1, 0]}, model="+scratch").recorded
    assert (status(one, "+scratch").bonus, names(one)) == ("theory", ["default"])


def test_settings_from_a_newer_release_stop_that_model_alone(one, serve, store):
    one.client.create_model("ads")
    store.hset("logucb:v1:{ads}:meta", "settings", json.dumps({"version": 2, "table": {}}))
    with managed(serve()) as later:
        with fails("UNAVAILABLE", "upgrade logucb"):
            select(later, model="ads")
        assert select(later).recorded
        with pytest.raises(FailedPreconditionError, match="can only be deleted"):
            later.client.reset_model("ads", confirm="ads")
        later.client.delete_model("ads", confirm="ads")
        assert names(later) == ["default"]


def test_every_change_leaves_an_entry_at_which_an_older_release_stops(one, store):
    client = one.client
    for change in (
        lambda: client.update_model("default", {"floor": 0.1}),
        lambda: client.reset_arm("a"),
        lambda: client.reset_model("default", confirm="default"),
        lambda: client.delete_model("default", confirm="default"),
    ):
        select(one)
        change()
        ((_, entry),) = store.xrevrange("logucb:v1:{default}:events", count=1)
        assert entry[b"payload"][0] == 3


def test_a_full_store_can_be_freed_by_a_reset_or_a_delete(one, store):
    one.client.create_model("ads")
    teach(one, 5, 1, model="ads")
    store.config_set("maxmemory", 1)
    try:
        one.client.reset_model("ads", confirm="ads")
        assert one.counts("ads") == (0, 0)
        one.client.delete_model("ads", confirm="ads")
    finally:
        store.config_set("maxmemory", 0)
    assert names(one) == ["default"]


def test_a_name_that_the_index_has_lost_is_put_back(pair, store):
    pair[0].client.create_model("ads")
    store.delete("logucb:v1:models")
    wait_until(lambda: store.smembers("logucb:v1:models") == {b"ads"}, "the index to be mended")
