"""No model name, arm id, request id or decision id reaches the keys of another model."""

import re

import pytest
import redis

from logucb.errors import UserError
from logucb.v1 import bandit_pb2 as pb
from tests.support.requests import fails, report, select
from tests.support.server import serve_in_thread

# One name begins with the other, and with what separates a model from the rest of a decision id.
TOML = '[models.a]\n[models."a.b"]'
TEXTS = [
    "logucb:v1:{a.b}:meta",
    "}:meta",
    "{a.b}",
    "../a.b",
    "a.b}:r:",
    "*",
    "x\r\n*1\r\n$8\r\nFLUSHALL\r\n",
    "') redis.call('FLUSHALL') --",
    "nul\0",
    "shared",
]


@pytest.fixture
def server(tmp_path):
    with serve_in_thread(tmp_path, TOML) as running, redis.Redis.from_url(running.redis_url) as running.store:
        yield running


def test_arm_ids_request_ids_and_features_are_never_part_of_a_key(server):
    theirs = select(server, model="a.b", request_id="shared")
    stream, keys = server.store.xrange("logucb:v1:{a.b}:events"), set(server.store.keys())
    for text in TEXTS:
        server.stub.UpsertArms(pb.UpsertArmsRequest(model="a", arms=[pb.Arm(id=text)]))
        mine = select(server, [text], {text: text}, model="a", request_id=text)
        assert (mine.arm_id, mine.id == theirs.id, report(server, mine)) == (text, False, False)
    assert (server.counts("a"), server.counts("a.b")) == ((len(TEXTS), len(TEXTS)), (1, 0))
    assert server.store.xrange("logucb:v1:{a.b}:events") == stream
    for key in set(server.store.keys()) - keys - {b"logucb:v1:{a.b}:checkpoint"}:
        assert re.fullmatch(rb"logucb:v1:\{a\}:[a-z]+(:[a-z0-9]+)?", key)


def test_a_model_name_that_was_not_declared_reaches_no_key(server):
    for name in [*TEXTS, "a}:d:{a.b", "a.", "A", "a ", "a+scratch+scratch"]:
        with fails("NOT_FOUND", "is unknown"):
            select(server, model=name)
    assert not server.store.keys()


def test_a_decision_id_is_good_for_its_own_model_alone(server):
    mine, theirs = (select(server, model=name).id for name in ("a", "a.b"))
    # Even a shared secret, as after a snapshot was restored under another name, does not carry an id over.
    server.store.hset("logucb:v1:{a.b}:meta", "secret", server.store.hget("logucb:v1:{a}:meta", "secret"))
    ticket = mine.rpartition(".")[2]
    for forged in (
        f"a.b.{ticket}",
        f"a+scratch.{ticket}",
        f".{ticket}",
        ticket,
        theirs.replace("a.b.", "a."),
    ):
        with fails("NOT_FOUND"):
            report(server, forged)
    assert server.counts("a") == server.counts("a.b") == (1, 0)


@pytest.mark.parametrize("name", ["a}:d", "{a}", "a:b", "a+scratch", "a\\n", "*"])
def test_a_name_that_could_reach_other_keys_cannot_be_declared(tmp_path, name):
    with pytest.raises(UserError, match="name"), serve_in_thread(tmp_path, f'[models."{name}"]'):
        pass
