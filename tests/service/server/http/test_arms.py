"""JSON is read exactly as the Python client reads dicts: both give the engine the same request."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from logucb import Client
from logucb.client import InvalidRequestError, messages
from logucb.server.http.arms import encode_arms
from logucb.v1 import bandit_pb2 as pb
from logucb.wire import json_text
from logucb.wire.json_requests import RequestReader
from logucb.wire.requests import parse_message
from logucb_core import InputError
from tests.support.http import call

NAMES = st.sampled_from(["a", "b", "a.b", "", "id", "é:", "vector"])
NUMBERS = st.integers(-3, 3) | st.integers(2**24, 2**70) | st.floats(allow_nan=False, allow_infinity=False)
SCALARS = st.none() | st.booleans() | NUMBERS | st.text(max_size=3) | st.sampled_from(["17", "2024-10-21"])
VECTORS = st.lists(NUMBERS, min_size=2, max_size=2)
VALUES = st.recursive(
    SCALARS | VECTORS,
    lambda part: st.lists(part, max_size=3) | st.dictionaries(NAMES, part, max_size=3),
    max_leaves=4,
)
FEATURES = st.none() | VECTORS | st.lists(SCALARS, max_size=2) | st.dictionaries(NAMES, VALUES, max_size=3)
IDS = st.sampled_from(["x", "y", "é", "", 0, -7, 2**64])
ARMS = st.one_of(
    st.dictionaries(IDS, features, max_size=3)
    for features in (st.none(), VECTORS, st.fixed_dictionaries({"embedding": VECTORS}), FEATURES)
)


def from_json(kind, body):
    given = json_text.members(json_text.document(json.dumps(body).encode()), "the body")
    try:
        return RequestReader(encode_arms).read(kind, given, {})
    except InputError:
        return None


def from_client(kind, build):
    try:
        return parse_message(kind, build().SerializeToString())
    except InvalidRequestError:
        return None


def comparable(request):
    """With features parsed, as a map's entries may be serialised in any order."""
    return request and getattr(pb, request.DESCRIPTOR.name).FromString(request.SerializeToString())


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(FEATURES, ARMS)
def test_both_make_the_same_message_or_both_refuse(context, arms):
    listed = [
        key if features is None else {"id": key, "features": features} for key, features in arms.items()
    ]
    for kind, body, build in [
        (pb.SelectArmRequest, {"context": context, "arms": [1]}, messages.Query(context, [1])),
        (pb.SelectArmRequest, {"arms": listed}, messages.Query(None, arms)),
        (pb.SelectArmRequest, {"arms": arms}, messages.Query(None, arms)),
        (pb.UpsertArmsRequest, {"arms": listed}, None),
    ]:
        expected = from_client(
            kind, lambda q=build: messages.select_request(q, "") if q else messages.upsert_request(arms, "")
        )
        assert comparable(from_json(kind, body)) == comparable(expected)


@pytest.mark.parametrize("declared", ["", 'categorical = ["segment_id"]\ntags = ["viewed_ids"]'])
def test_what_the_client_taught_gives_json_the_same_estimates(serve, declared):
    user = {"user": {"plan": "pro", "new": True}, "interests": ["golf", "jazz"], "gone": None}
    context = user | {"segment_id": 2**60 + 1, "viewed_ids": [2**24 + 1, 7]}
    other = context | {"user": {"plan": "free"}, "segment_id": 2**60, "interests": ["chess"]}
    arms = {1: {"brand": "acme"}, "b": {"brand": "zed", "price": 3}}
    listed = [{"id": key, "features": features} for key, features in arms.items()]
    with serve(f"[models.default]\n{declared}", http_port=0) as server, Client(server.address) as client:
        queries = [messages.Query(each, arms, served=1) for each in [context, other] * 100]
        client.report_batch([decision.id for decision in client.select_batch(queries)[:120:2]])
        rates = []
        for each in (context, other):
            expected = client.select(each, arms, explain=True, dry_run=True).candidates
            body = {"context": each, "arms": listed, "explain": True, "dry_run": True}
            rates.append([item["click_rate"] for item in call(server, "/v1/select", body).json["candidates"]])
            assert rates[-1] == pytest.approx([item.click_rate for item in expected], rel=1e-3)
        assert rates[0][0] > 2 * rates[1][0]
