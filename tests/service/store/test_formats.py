import contextlib

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from logucb.cache import Cache
from logucb.store import entries, ids
from logucb.store.chain import Position
from logucb.store.checkpoint import Checkpoint
from logucb.store.excerpts import Excerpt, StoredArms, StoredDecision
from logucb.store.idempotency import decode_answers, encode_answers
from logucb.store.ledger import TrainedLog
from logucb.store.lineage import SigningPeriod
from logucb.v1 import bandit_pb2
from logucb.wire.features import decode_features, encode_features
from logucb_core import Bandit, Features, InputError, StateError
from logucb_core.vector_lengths import VectorLengths

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
TICKET = ids.pack_ticket(b"n" * 12, 7, 1234)


@pytest.mark.parametrize("length", [1, 31, 32, 33, 4095, 4096])
def test_a_vector_reads_the_same_in_both_wire_forms(length):
    vector = np.arange(length, dtype=np.float32)
    for blob in (
        bandit_pb2.Features(vector=vector).SerializeToString(),
        encode_features(Features.of(vector)),
    ):
        np.testing.assert_array_equal(decode_features(blob).vector, vector)


def test_a_vector_that_is_not_packed_on_the_wire_is_read():
    blob = b"".join(b"\x1d" + np.float32(value).tobytes() for value in (1, 2))
    assert decode_features(blob).vector.tolist() == [1, 2]


@seeded
@given(
    st.dictionaries(st.text(), st.text() | st.floats(allow_nan=False, allow_infinity=False)),
    st.text(min_size=1),
)
def test_an_event_survives_the_stream_with_its_names_in_order(values, arm_id):
    features = Features.of(values)
    item = entries.encode_item(entries.SHOWN, arm_id, encode_features(features), b"", time=5.5, weight=2)
    (event,) = entries.decode(entries.VERSION + item + entries.encode_item(0, "deferred")).events
    assert event == (features, arm_id, Features(), 5.5, True, False, 2)
    assert list(event.context.categorical) == sorted(features.categorical)


def test_a_payload_that_is_cut_short_or_newer_is_refused():
    payload = entries.VERSION + entries.encode_item(
        entries.SHOWN, "arm", encode_features(Features.of([1, 2]))
    )
    for size in (0, *range(2, len(payload))):
        with pytest.raises(InputError):
            entries.decode(payload[:size])
    with pytest.raises(StateError, match="upgrade"):
        entries.decode(b"\x04" + payload[1:])


@seeded
@given(st.binary(max_size=80))
def test_stored_bytes_raise_only_the_stated_errors(data):
    for parse in (entries.decode, decode_features, decode_answers):
        with contextlib.suppress(InputError, StateError):
            parse(b"\x01" + data)
        with contextlib.suppress(InputError, StateError):
            parse(b"\x03" + data)


def test_a_checkpoint_round_trips_and_any_damage_is_noticed():
    saved = Checkpoint(
        Position(b"12-3", b"token"), VectorLengths(2, 3), {"a": b"", "b": b"xy"}, True, Bandit().state()
    )
    data = saved.to_bytes()
    assert Checkpoint.from_bytes(data).to_bytes() == data
    for position in [*range(120), *range(120, len(data), len(data) // 50)]:
        for damaged in (
            data[:position],
            data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :],
        ):
            with pytest.raises(StateError):
                Checkpoint.from_bytes(damaged)


def test_idempotency_records_round_trip():
    record = encode_answers([(4, TICKET, b"first"), (9, TICKET, b"")], 99)
    assert decode_answers(record) == {4: (TICKET, b"first"), 9: (TICKET, b"")}


def test_an_id_is_valid_only_as_issued_and_only_for_its_model():
    signer = ids.Signer("ads.eu", b"secret")
    issued = signer.sign(TICKET)
    assert ids.model_of(issued) == "ads.eu"
    assert signer.verify(issued) == (b"n" * 12, 7, 1234, True)
    assert not signer.verify(signer.sign(ids.unconfirmed(TICKET))).confirmed
    changed = [issued[:i] + ("A" if c != "A" else "B") + issued[i + 1 :] for i, c in enumerate(issued)]
    assert not any(map(signer.verify, [*changed, issued + "\n", issued[:-1], issued[:-1] + "é", ""]))
    assert ids.Signer("ads.eu", b"another").verify(issued) is None
    assert ids.Signer("ads.us", b"secret").verify(issued.replace("eu", "us", 1)) is None


def test_a_cache_drops_its_oldest_entries_to_stay_in_bounds():
    cache = Cache(10)
    for key in "abc":
        cache.put(key, key.upper(), 4)
    assert [cache.get(key) for key in "abc"] == [None, "B", "C"]


def test_the_ledger_and_the_lineage_are_stored_under_the_released_keys():
    log = TrainedLog("0123456789abcdef", "eu", "a.csv", 3, 7, 1, (1.0, 2.0))
    assert msgspec.json.encode(log) == (
        b'{"id":"0123456789abcdef","source":"eu","name":"a.csv","rows":3,"first":7,"skipped":1,"span":[1.0,2.0]}'
    )
    assert msgspec.json.encode(SigningPeriod(b"abc", 1.0, 2.0)) == b'{"secret":"YWJj","start":1.0,"end":2.0}'


def test_a_list_survives_the_stream_beside_plain_items_and_no_part_of_it_does():
    context, arm = Features.of({"country": "FR"}), Features.of([1, 2])
    blobs = [b"", encode_features(arm), b""]
    listed = entries.encode_list(entries.SHOWN, encode_features(context), 5.5, "aéc", blobs, [0.1] * 3, None)
    payload = entries.encode_payload(listed + entries.encode_item(entries.SHOWN, "z"))
    events = entries.decode(payload).events
    assert payload[0] == 3
    assert [(event.arm_id, event.position) for event in events] == [("a", 0), ("é", 1), ("c", 2), ("z", 0)]
    assert (events[2].context, events[1].arm.vector.tolist()) == (context, [1, 2])
    for size in range(2, len(listed) + 1):
        with pytest.raises(InputError):
            entries.decode(payload[:size])


def test_only_a_value_makes_registered_arms_version_3():
    assert entries.encode_arms([("a", b"")])[0] == 1
    payload = entries.encode_arms([("a", b""), ("b", b"")], {"b": 0.0})
    assert (payload[0], entries.decode(payload).arms) == (3, [("a", b"", None), ("b", b"", 0.0)])
    saved = Checkpoint(Position(), VectorLengths(), {"a": b""}, False, Bandit().state(), values={"a": 2.5})
    opened = Checkpoint.from_bytes(saved.to_bytes())
    assert (opened.version, opened.values) == (3, {"a": 2.5})


def test_each_placement_has_an_id_that_is_valid_only_as_issued():
    signer = ids.Signer("ads", b"secret")
    issued = signer.sign_placements(ids.pack_ticket(b"n" * 12, 7, 1234, listed=True), 64)
    offsets = [signer.verify(text).offset for text in issued]
    assert offsets == [7 + position * entries.LIST_HEADER.size for position in range(64)]
    for text in issued[0], issued[63]:
        changed = [text[:i] + ("A" if c != "A" else "B") + text[i + 1 :] for i, c in enumerate(text)]
        assert not any(map(signer.verify, changed))
        assert ids.Signer("ads", b"another").verify(text) is None


def test_an_excerpt_without_lists_has_the_released_layout():
    fields = [1, 5.5, 9, b"", 0, 1, 0.5, None, None, False, 1.0]
    excerpt = Excerpt([StoredArms(("a", "b"), (), b"")], [StoredDecision(*fields)])
    assert excerpt.to_bytes() == b"\x01" + msgspec.msgpack.encode([[[["a", "b"], [], b""]], [fields]])
    assert Excerpt.from_bytes(excerpt.to_bytes(3)).to_bytes() == excerpt.to_bytes()
