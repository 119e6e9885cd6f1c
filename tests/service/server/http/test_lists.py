"""Lists, values and exclusions as JSON."""

import pytest

from tests.support.http import call
from tests.support.requests import report

BIDS = {"low": 0.5, "free": 0, "high": 6, "middle": 2}
ARMS = [{"id": arm_id, "value": value} for arm_id, value in BIDS.items()]


def test_each_placement_is_an_impression_that_either_transport_rewards_once(server):
    body = {"arms": [1, 2, 3, 4], "positions": 3, "excluded_arm_ids": [2], "request_id": "page"}
    answer = call(server, "/v1/select", body).json
    first, second, _ = ranking = answer["ranking"]
    assert sorted(item["arm_id"] for item in ranking) == ["1", "3", "4"]
    assert (answer["id"], answer["arm_id"]) == (first["id"], first["arm_id"])
    assert call(server, "/v1/select", body).json["ranking"] == ranking
    assert call(server, "/v1/reward", {"id": second["id"]}).json == {"duplicate": False}
    assert report(server, second["id"])
    assert server.counts() == (3, 1)
    effects = call(server, "/v1/models/default").json["position_effects"]
    assert [effect["position"] for effect in effects] == [0, 1, 2]


@pytest.mark.parametrize(
    "candidates",
    [
        {"arms": ARMS},
        {"arms": [arm | {"features": {"size": "wide"}} for arm in ARMS]},
        {"arms": [arm | {"features": [1, 0]} for arm in ARMS]},
        {"arms": list(BIDS), "arm_values": list(BIDS.values())},
        {"arm_ids": list(BIDS), "arm_values": list(BIDS.values())},
    ],
)
def test_arms_that_are_otherwise_alike_are_ranked_by_value(shared, candidates):
    body = candidates | {"model": "default+scratch", "positions": 4, "explain": True, "dry_run": True}
    listed = call(shared, "/v1/select", body).json["candidates"]
    assert {item["arm_id"]: item["value"] for item in listed} == BIDS
    likeliest = [max(listed, key=lambda item: item["position_probabilities"][i])["arm_id"] for i in range(4)]
    assert likeliest == ["high", "middle", "low", "free"]


def test_a_value_that_is_left_out_is_the_registered_one_or_else_one(server):
    call(server, "/v1/models/default/arms", {"arms": [*ARMS, "plain"]})
    registered = call(server, "/v1/models/default/arms").json["arms"]
    assert {arm["id"]: arm["value"] for arm in registered} == BIDS | {"plain": None}
    arms = ["high", "free", {"id": "low", "value": 9}, {"id": "new", "value": None}]
    listed = call(server, "/v1/select", {"arms": arms, "explain": True}).json["candidates"]
    assert [item["value"] for item in listed] == [6, 0, 9, 1]


def test_another_systems_list_is_learned(server):
    served = [{"arm_id": 2, "probability": 0.5}, {"arm_id": 1}]
    ranking = call(server, "/v1/select", {"arms": [1, 2, 3], "served_ranking": served}).json["ranking"]
    call(server, "/v1/reward", {"id": ranking[1]["id"]})
    arms = call(server, "/v1/models/default?top_arms=3").json["top_arms"]
    assert {arm["arm_id"]: arm["clicks"] for arm in arms} == {"1": 1, "2": 0}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"arms": ["a", {"id": "b", "value": -1}]}, "arms[1].value"),
        ({"arms": [{"id": "a", "value": 1}, {"id": "b", "value": -1}]}, "arms[1].value"),
        ({"arms": ["a", "b"], "arm_values": [1]}, "arm_values"),
        ({"arms": ARMS, "arm_values": [1, 2, 3, 4]}, "arms and arm_values are both set"),
        ({"arms": ["a"], "positions": 65}, "positions"),
        ({"arms": [1], "excluded_arm_ids": [1]}, "exclu"),
    ],
)
def test_a_bad_list_or_value_is_refused_by_name(shared, body, cause):
    status, message = call(shared, "/v1/select", body).error
    assert status in (400, 409)
    assert cause in message
