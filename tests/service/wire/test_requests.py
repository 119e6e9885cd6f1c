import itertools

import msgspec
import numpy as np

from logucb.v1 import bandit_pb2 as pb
from logucb.wire.requests import parse_batch, parse_message, parse_selection
from logucb_core import InputError

ARMS = [
    {},
    {"arm_ids": ["a", "b"]},
    {"arm_ids": ["b", "a"], "positions": 2, "excluded_arm_ids": ["a"]},
    {"arm_ids": ["a", "a"]},
    {"arms": [pb.Arm(id="a"), pb.Arm(id="b", value=2)]},
    {"arms": [pb.Arm(id="a"), pb.Arm(id="b", value=3)], "dry_run": True},
]
OWN = [
    {},
    {"context_features": pb.Features(categorical={"site": "one"})},
    {"context_features": pb.Features(numeric={"age": float("nan")})},
    {"request_id": "mine"},
    {"arm_values": [1, 2]},
    {"arm_values": [3, -4]},
    {"arm_vectors": np.float32([1, 2]).tobytes()},
    {"arm_vectors": np.float32([3, 4]).tobytes(), "arm_values": [5, 6]},
]


def described(selection):
    if isinstance(selection, Exception):
        return str(selection)
    fields = msgspec.structs.asdict(selection)
    arms, key = selection.candidates and selection.candidates.arms, selection.idempotency_key
    fields["candidates"] = arms and (arms.ids, None if arms.vectors is None else arms.vectors.tolist())
    return fields | {"idempotency_key": key and key.name, "batch_index": None}


def alone(request):
    try:
        return parse_selection(parse_message(pb.SelectArmRequest, request.SerializeToString()))
    except InputError as error:
        return error


def test_each_request_of_a_batch_is_read_as_it_is_alone():
    requests = [pb.SelectArmRequest(**arms, **own) for own, arms in itertools.product(OWN * 2, ARMS)]
    data = pb.BatchSelectArmRequest(requests=requests).SerializeToString()
    together = parse_batch(parse_message(pb.BatchSelectArmRequest, data))
    assert list(map(described, together)) == [described(alone(request)) for request in requests]
    assert 20 < sum(isinstance(result, InputError) for result in together) < len(requests) - 20
