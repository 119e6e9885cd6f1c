"""Fuzz the reading of JSON requests, for every route, and the checks that follow it.

An input's first byte picks the route. The rest must be refused with an `InputError`, or else be JSON by the
standard library too, with no key twice.
"""

import codecs
import contextlib
import json
import random
import re

from logucb.server.http.arms import encode_arms
from logucb.server.http.errors import HttpError
from logucb.server.http.routes import ROUTES
from logucb.v1 import bandit_pb2 as pb
from logucb.v1.models_pb2 import CreateModelRequest
from logucb.wire import json_text
from logucb.wire.json_requests import RequestReader
from logucb.wire.json_responses import response_json
from logucb.wire.requests import parse_arms, parse_batch, parse_selection
from logucb_core import InputError
from tests.fuzz.mutations import scrambled

KINDS = [route.rpc.request_type for route in ROUTES]
READER = RequestReader(encode_arms)
FEATURES = {"c": "é", "n": 1.5, "tags": ["a", 2], "user": {"id": 2**60 + 1, "new": True}, "v": [1, 2**25]}
ARMS = [7, "b", {"id": "c", "features": FEATURES, "value": 2}]
SELECTIONS = [
    {"model": "m", "context": FEATURES, "arms": ARMS, "positions": 2, "excluded_arm_ids": [7]},
    {"context": [1, 2], "arms": [{"id": 1, "features": [1, 2]}], "served": {"arm_id": 1, "probability": 1}},
    {"arms": {"a": FEATURES, "b": None}, "served_ranking": [{"arm_id": "a"}], "request_id": "r"},
    {"arm_ids": ["a", 2], "arm_vectors": [[1, 2], [3, 4]], "arm_values": [1, 0], "explain": True},
    {"arm_ids": ["a"], "arm_vectors": "AACAPwAAAEA="},
]
SEEDS = [
    *((pb.SelectArmRequest, selection) for selection in SELECTIONS),
    (pb.BatchSelectArmRequest, {"requests": SELECTIONS[1:4]}),
    (pb.BatchReportRewardRequest, {"requests": [{"id": "x", "click": False}]}),
    (pb.UpsertArmsRequest, {"arms": ARMS}),
    (CreateModelRequest, {"model": "m", "settings": {"floor": 0.1, "challengers": {"c": {"radius": 2}}}}),
    (pb.RetireArmsRequest, {"arm_ids": [1, "b"]}),
]
WORDS = [
    *b'0 -1 0.5 1e39 1e308 1e999 NaN null true "" "id" "arms" [] {} [[]] [null] [1,2] ["a"] {"":{}}'.split(),
    *(b'"\\ud800"', b'"\\u0000"', b'"\\u003a"', b'"\xff"', b"9" * 400, b"9" * 5000, b"[" * 99 + b"]" * 99),
]


def distinct(pairs: list[tuple[str, object]]) -> None:
    assert len(dict(pairs)) == len(pairs)


def check(data: bytes) -> bool:
    kind, body, faults = KINDS[data[0] % len(KINDS) if data else 0], data[1:], {}
    try:
        request = READER.read(kind, json_text.members(json_text.document(body), "the body"), faults)
    except InputError as error:
        json.loads(HttpError.of(error).response().body)
        return False
    for fault in faults.values():
        pb.ItemError(message=str(fault))
    if not faults:
        text = body.removeprefix(codecs.BOM_UTF8).strip().decode()
        json.loads(text, object_pairs_hook=distinct, parse_int=len, parse_constant=lambda _: 1 / 0)
    with contextlib.suppress(InputError):
        if kind is pb.SelectArmRequest:
            parse_selection(request)
        elif kind is pb.BatchSelectArmRequest:
            parsed = parse_batch(request)
            assert all(isinstance(parsed[index], InputError) for index in faults)
        elif kind is pb.UpsertArmsRequest:
            parse_arms(request.arms)
            # What can be registered can be listed.
            json.loads(response_json(kind.FromString(request.SerializeToString())))
    return not faults


def mutate(data: bytes, rng: random.Random) -> bytes:
    """Mostly swap one value or key, so that the text stays JSON."""
    parts = re.split(
        rb'("[^"]*"|\[[^][{]*\]|\{[^[{}]*\}|[\w.+-]+)' if rng.random() < 0.5 else rb'("[^"]*"|[\w.+-]+)',
        data[1:],
    )
    if len(parts) < 3 or rng.random() < 0.3:
        return scrambled(data, rng)
    parts[rng.randrange(1, len(parts), 2)] = rng.choice(WORDS + parts[1::2])
    return data[:1] + b"".join(parts)


def seeds() -> list[bytes]:
    return [bytes([KINDS.index(kind)]) + json.dumps(seed).encode() for kind, seed in SEEDS]
