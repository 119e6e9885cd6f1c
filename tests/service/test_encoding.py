"""Tags and declarations through the client, the wire, the store and a restart."""

import asyncio
import time

import grpc
import numpy as np
import pandas as pd
import pytest

from logucb import Client
from logucb.admin import status, status_text
from logucb.client import InvalidRequestError, Query, messages
from logucb.config import ModelConfig
from logucb.replica.replica import Replica
from logucb.store import entries
from logucb.store.chain import Entry, Position
from logucb.store.checkpoint import Checkpoint
from logucb.store.connection import connect
from logucb.store.excerpts import Excerpt
from logucb.store.model_store import ModelStore
from logucb.v1 import bandit_pb2 as pb
from logucb.wire.features import decode_features, encode_features
from logucb_core import Bandit, Declarations, Features, Settings
from logucb_core.vector_lengths import VectorLengths

NAMES = {"categorical": ["segment_id"], "tags": ["genre_ids", "viewed_ids"], "ignore": ["debug"]}
TOML = "[models.default]\n" + "".join(f"{kind} = {names}\n" for kind, names in NAMES.items())
BIG = 2**60
ARMS = {1: {"genre_ids": [1, 2], "words": ["x", "y"]}, 2: {"genre_ids": [BIG + 1]}, 3: None}
KEY = "logucb:v1:{default}:"


def context(i):
    return {
        "segment_id": BIG + i % 2,
        "viewed_ids": [BIG + n for n in range(i % 4)],
        "user": {"interests": ["golf", "jazz"][: i % 3], "taste": [0.5, i % 2]},
        "debug": [0.25] * i,
    }


def served_rates(client, arms=None):
    queries = [Query(context(i), arms, explain=True, dry_run=True) for i in range(12)]
    return [[c.click_rate for c in answer.candidates] for answer in client.select_batch(queries)]


def versions(store):
    """Of the stream's entries, the records and the excerpts."""
    return (
        [fields[b"payload"][0] for _, fields in store.xrange(KEY + "events")],
        sorted(store.get(key)[0] for key in store.keys(KEY + "d:*")),
        [fields[b"excerpt"][0] for _, fields in store.xrange(KEY + "log")],
    )


def store_declarations(store):
    async def append():
        async with connect(store.url) as client:
            payload = entries.encode_payload(entries.encode_declarations(Declarations(**NAMES)))
            await ModelStore(client, ModelConfig()).append(Position(), payload, VectorLengths())

    asyncio.run(append())


@pytest.mark.parametrize("source", ["settings", "stream"])
def test_the_service_gives_the_librarys_estimates_also_after_a_restart(serve, store, source):
    toml, bandit, rng = TOML * (source == "settings"), Bandit(Settings(**NAMES)), np.random.default_rng(0)
    if source == "stream":
        store_declarations(store)
    with serve(toml) as server, Client(server.address) as client:
        client.upsert_arms(ARMS)
        for i in range(60):
            shown = 1 + i % 5 % 3
            answer = client.select(context(i), served=shown)
            decision = bandit.choose(context(i), {shown: ARMS[shown]}, rng)
            bandit.learn([decision.impression()])
            if shown == 1 + i % 2:
                client.report(answer.id)
                bandit.learn([decision.click()])
        expected = [bandit.choose(context(i), ARMS, rng).scores.click_rate for i in range(12)]
        assert np.ptp(expected, axis=0).max() > 0.05
        # The service's clicks take time, which the library's here do not.
        served = served_rates(client)
        np.testing.assert_allclose(served, expected, rtol=0.03)
        np.testing.assert_allclose(served_rates(client, ARMS), served, rtol=1e-3)
        assert client.get_model().declarations == pb.Declarations(**NAMES)
        assert server.metric("skipped_entries_total") == 0
    with serve(toml) as server, Client(server.address) as client:
        np.testing.assert_allclose(served_rates(client), served, rtol=1e-3)


def test_only_events_with_tags_are_stored_as_version_2(serve, store):
    with serve() as server, Client(server.address) as client:
        client.select({"country": "FR", "one": ["tag"], "v": [0.5], "n": BIG}, {"a": {"v": [0.5]}})
    assert versions(store) == ([1], [1], [1])
    with serve() as server, Client(server.address) as client:
        client.select({}, {"a": None, "b": {"t": ["x", "y"]}}, served="a")
        assert versions(store) == ([1, 1], [1, 1], [1, 2])
        single = pb.Features(tags={"t": pb.Tags(values=["x"])})
        server.stub.SelectArm(pb.SelectArmRequest(context_features=single, arm_ids=["a"], deferred=True))
        assert versions(store)[1:] == ([1, 1, 2], [1, 2, 2])
        assert versions(store)[0][-1] == 2


def test_all_that_a_model_with_declarations_stores_is_version_2(serve, store):
    with serve(TOML) as server, Client(server.address) as client:
        client.upsert_arms({"a": {"segment_id": 3}})
        client.select({"segment_id": 3})
        assert versions(store) == ([2, 2], [2], [2])


def test_an_excerpt_keeps_names_and_exact_values(serve, store):
    with serve(TOML) as server, Client(server.address) as client:
        client.select(context(3), ARMS)
    ((_, request),) = Excerpt.from_bytes(store.xrange(KEY + "log")[0][1][b"excerpt"]).requests()
    seen, arms = Bandit(Settings(**NAMES)).read(request)
    assert seen.categorical["viewed_ids"] == tuple(str(BIG + n) for n in range(3))
    assert arms.features(1).categorical == {"genre_ids": str(BIG + 1)}


def test_a_checkpoint_gives_its_declarations_to_another_state():
    replica = Replica(Settings())
    payload = entries.encode_payload(entries.encode_declarations(Declarations(**NAMES)))
    replica.take(Entry(b"1-0", b"", b"token", payload))
    checkpoint = Checkpoint.from_bytes(replica.checkpoint(VectorLengths()).to_bytes())
    fresh = Checkpoint(**vars(checkpoint) | {"state": Bandit().state()})
    assert Replica(Settings(), fresh).bandit.declarations == Declarations(**NAMES)


def test_a_click_on_an_impression_from_before_a_declaration_counts_once(server, store):
    with Client(server.address) as client:
        answer = client.select({"segment_id": 3, "viewed_ids": [1, 2]}, ["a"])
        store_declarations(store)
        assert [client.report(answer.id).duplicate for _ in range(2)] == [False, True]
        assert client.select({"viewed_ids": [1, 2, 3]}, ["a"]).recorded
    assert server.counts() == (2, 1)


def test_tags_on_the_wire_are_a_set():
    tags = {"a": ["y", "x", "y"], "b": ["x"], "c": [], "d": ["y"]}
    message = pb.Features(categorical={"d": "x"}, tags={k: pb.Tags(values=v) for k, v in tags.items()})
    assert decode_features(message.SerializeToString()).categorical == {
        "a": ("x", "y"),
        "b": "x",
        "d": ("x", "y"),
    }


@pytest.mark.parametrize("length", [1, 31, 32, 4095, 4096])
@pytest.mark.parametrize("name", ["v", "é", "n" * 200])
def test_a_named_vector_stays_packed_and_keeps_its_name(length, name):
    vector = np.linspace(0.5, 1, length, dtype="<f4")
    blob = encode_features(Features.of({name: vector}))
    assert pb.Features.FromString(blob).packed_vector == vector.tobytes()
    assert (
        decode_features(blob).lists[name].tobytes()
        == decode_features(blob).vector.tobytes()
        == vector.tobytes()
    )


def test_arms_named_vectors_go_as_one_matrix_and_can_be_ignored(serve):
    arms = {"a": {"debug": [0.5, 1.0]}, "b": {"debug": [0.25, 2.0]}}
    request = messages.select_request(Query({}, arms), "default")
    assert (len(request.arm_vectors), request.arm_vectors_name, len(request.arms)) == (16, "debug", 0)
    with serve(TOML) as server, Client(server.address) as client:
        client.select({}, arms)
        assert client.get_model().arm_vector_length == 0
        client.select({}, {"a": {"v": [0.5, 1.0]}})
        assert client.get_model().arm_vector_length == 2


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ({"tags": {"t": {"values": list(map(str, range(257)))}}}, r"tags\['t'\] has 257 tags"),
        ({"tags": {"t": {"values": ["a", "x" * 8193]}}}, "a value in context_features.tags"),
        ({"tags": {"t" * 1025: {"values": ["a", "b"]}}}, "a name in context_features"),
        ({"packed_lists": {"a": b"123"}}, "not a multiple of 4"),
        ({"packed_lists": {"a": bytes(4), "b": bytes(4)}}, "second vector"),
        ({"packed_lists": {"a": bytes(4)}, "vector": [1]}, "both a vector and packed_lists"),
        ({"vector": [np.nan], "vector_name": "v"}, "finite"),
        ({"numeric": {"a": np.nan}}, "finite"),
        ({"exact": {"a": {"values": ["1"]}}}, "for no number"),
    ],
)
def test_bad_features_on_the_wire_are_named(server, features, message):
    with pytest.raises(grpc.RpcError, match=message.replace("'", r"\\?'")) as raised:
        server.stub.SelectArm(pb.SelectArmRequest(context_features=features, arm_ids=["a"]))
    assert raised.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert server.counts() == (0, 0)


def test_the_client_takes_pandas_and_integer_ids(server):
    frame = pd.DataFrame({"id": [7, 8], "price": [2.5, None], "words": [["b", "a"], []]})
    with Client(server.address) as client:
        client.upsert_arms(frame)
        assert client.list_arms() == {"7": Features({"price": 2.5}, {"words": ("a", "b")}), "8": Features()}
        assert client.retire_arms([np.int64(8)]).retired == 1
        assert client.select(pd.Series({"country": "FR", "age": pd.NA})).arm_id == "7"


def test_a_misread_feature_is_reported_once_everywhere(server, caplog):
    with Client(server.address) as client:
        for _ in range(3):
            client.select({"segment_id": 3, "seen": [1, 2]}, ["a"])
        with pytest.raises(InvalidRequestError, match="if 'seen' is a list of ids, declare it"):
            client.select({"seen": [1, 2, 3]}, ["a"])
        found = client.get_model().feature_warnings
        assert [warning.split()[0] for warning in found] == ["'segment_id'", "'seen'"]
        assert f"warning       {found[0]}" in status_text.as_text(status.from_service(client, None, 0))
    assert server.metric("feature_warnings") == 2
    deadline = time.monotonic() + 10
    while len(logged := [r.warning for r in caplog.records if hasattr(r, "warning")]) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert logged == list(found)
