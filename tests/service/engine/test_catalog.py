import math

import pytest

from logucb.v1 import bandit_pb2 as pb
from tests.support.requests import arms, estimates, fails, report, select, teach

ADS = {"a": {"colour": "red"}, "b": {"colour": "blue", "price": 3.0}, "c": {}}


def upsert(server, value):
    answer = server.stub.UpsertArms(pb.UpsertArmsRequest(arms=arms(value)))
    return answer.added, answer.total


def listed(server, **fields):
    return server.stub.ListArms(pb.ListArmsRequest(**fields))


def test_registered_arms_stand_for_the_same_arms_sent_in_full(server, serve):
    teach(server, 200, 30, {"red-too": ADS["a"]})
    teach(server, 200, 1, {"blue-too": ADS["b"]})
    in_full, bare = estimates(server, ADS), estimates(server, "abc")
    with serve() as other:
        assert upsert(other, ADS) == (3, 3)
    assert (
        estimates(server, []) == estimates(server, "abc") == estimates(server, [], arm_ids="abc") == in_full
    )
    assert in_full != bare
    assert estimates(server, {"a": ADS["b"], "b": {}})[0] == pytest.approx(in_full[1])


def test_changes_apply_at_once_and_survive_a_restart(serve):
    with serve() as server:
        upsert(server, ADS)
        decision = select(server, [], served="b")
        assert upsert(server, {"a": {"colour": "green"}, "d": {}}) == (1, 4)
        retired = server.stub.RetireArms(pb.RetireArmsRequest(arm_ids=["b", "b", "never"]))
        assert (retired.retired, retired.total) == (1, 3)
        assert [item.arm_id for item in select(server, [], explain=True).candidates] == ["a", "c", "d"]
    with serve() as server:
        assert list(listed(server).arms) == arms({"a": {"colour": "green"}, "c": {}, "d": {}})
        report(server, decision)
        assert server.counts() == (2, 1)


def test_arms_are_listed_in_pages(server):
    upsert(server, "edcba")
    pages, token = [], ""
    while not pages or token:
        page = listed(server, page_size=2, page_token=token)
        pages.append("".join(arm.id for arm in page.arms))
        token = page.next_page_token
    assert pages == ["ab", "cd", "e"]


def test_a_bad_arm_stops_the_whole_call(server):
    upsert(server, {"a": [1, 2]})
    for value, message in (
        ([], "arms is empty"),
        ("bb", "duplicate"),
        ({"b": {}, "c": [math.nan, 1]}, "nan"),
        ({"b": [1]}, "length 1"),
    ):
        with fails("INVALID_ARGUMENT", message):
            upsert(server, value)
    with fails("INVALID_ARGUMENT", "length 3"):
        select(server, {"z": [1, 2, 3]})
    assert [arm.id for arm in listed(server).arms] == ["a"]
