"""The routes, their errors and their metrics."""

import gzip
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from logucb import Client
from logucb.wire import limits
from tests.support.http import call, connect, head, raw_socket, read_answer
from tests.support.requests import report, select

CHOICE = {"context": {"country": "FR"}, "arms": ["a", "b"]}


def test_a_decision_on_one_transport_is_rewarded_on_the_other_and_counts_once(server):
    over_http, over_grpc = call(server, "/v1/select", CHOICE).json, select(server)
    assert over_http["recorded"] is True
    assert not report(server, over_http["id"])
    assert call(server, "/v1/reward", {"id": over_http["id"]}).json == {"duplicate": True}
    assert call(server, "/v1/reward", {"id": over_grpc.id}).json == {"duplicate": False}
    assert report(server, over_grpc)
    model = call(server, "/v1/models/default").json
    assert (model["impressions"], model["clicks"]) == server.counts() == (2, 2)


def test_a_click_that_races_over_both_transports_counts_once(server):
    ids = [select(server).id for _ in range(10)]
    ways = [lambda i: report(server, i), lambda i: call(server, "/v1/reward", {"id": i}).json["duplicate"]]
    with ThreadPoolExecutor(4) as threads:
        duplicates = [threads.submit(way, i) for i in ids for way in ways * 2]
    assert sum(not duplicate.result() for duplicate in duplicates) == 10
    assert server.counts() == (10, 10)


def test_a_retry_on_the_other_transport_gets_the_first_answer(server):
    first = call(server, "/v1/select", CHOICE | {"request_id": "once"}).json
    with Client(server.address) as client:
        again = client.select(CHOICE["context"], CHOICE["arms"], request_id="once")
    assert (again.id, again.arm_id) == (first["id"], first["arm_id"])
    assert server.counts() == (1, 0)


def test_click_is_true_unless_it_is_false(server):
    ids = [call(server, "/v1/select", CHOICE | {"deferred": True}).json["id"] for _ in range(3)]
    assert call(server, "/v1/reward", {"id": ids[0], "click": False}).status == 200
    for unclear in (None, "false", 0):
        status, message = call(server, "/v1/reward", {"id": ids[1], "click": unclear}).error
        assert (status, message.split()[0]) == (400, "click")
    assert server.counts() == (1, 0)
    assert call(server, "/v1/batch/reward", {"requests": [{"id": ids[2]}]}).json["errors"] == []
    assert server.counts() == (2, 1)


def test_another_systems_choice_is_learned_under_an_integer_id(server):
    answer = call(server, "/v1/select", {"arms": [7, 8], "served": {"arm_id": 8, "probability": 0.5}}).json
    assert 0 < answer["served_click_rate"] < 1
    call(server, "/v1/reward", {"id": answer["id"]})
    (arm,) = call(server, "/v1/models/default?top_arms=1").json["top_arms"]
    assert (arm["arm_id"], arm["impressions"], arm["clicks"]) == ("8", 1, 1)


def test_arms_are_registered_paged_and_retired(server):
    features = {"brand": "é/<b>", "price": 0.1, "sizes": ["l", "m"], "sku": 2**60 + 1}
    call(server, "/v1/models/default/arms", {"arms": {"z": [0.1, -2]}})
    arms = [{"id": "a/b", "features": features}, 2]
    assert call(server, "/v1/models/default/arms", {"arms": arms}).json == {"added": 2, "total": 3}
    first = call(server, "/v1/models/default/arms?page_size=2").json
    rest = call(server, f"/v1/models/default/arms?page_token={first['next_page_token']}").json
    assert rest["next_page_token"] == ""
    listed = {arm["id"]: arm["features"] for arm in first["arms"] + rest["arms"]}
    assert listed == {"2": {}, "a/b": features, "z": [0.1, -2]}
    retired = call(server, "/v1/models/default/arms/retire", {"arm_ids": [2, "z"]})
    assert retired.json == {"retired": 2, "total": 1}
    assert call(server, "/v1/select", {}).json["arm_id"] == "a/b"


def test_models_are_named_in_the_path_or_the_body(serve):
    with serve("[models.default]\n[models.news]", http_port=0) as server:
        assert call(server, "/v1/models").json == {"models": ["default", "news"]}
        for model in ("news", "news+scratch", "news+scratch"):
            call(server, "/v1/select", CHOICE | {"model": model})
        paths = ["default", "news/", "news+scratch", "news%2Bscratch"]
        assert [call(server, f"/v1/models/{path}").json["impressions"] for path in paths] == [0, 1, 2, 2]


def test_a_bad_item_does_not_stop_its_batch(server):
    items = [CHOICE, {"arms": []}, CHOICE | {"model": "gone"}, CHOICE | {"context": {"x": [{}]}}, CHOICE]
    answer = call(server, "/v1/batch/select", {"requests": items}).json
    assert [bool(item["id"]) for item in answer["responses"]] == [True, False, False, False, True]
    assert [(error["index"], error["code"]) for error in answer["errors"]] == [(1, 3), (2, 5), (3, 3)]
    assert "arms is empty" in answer["errors"][0]["message"]
    assert "requests[3].context['x']" in answer["errors"][2]["message"]
    assert server.metric("item_errors_total", method="BatchSelectArm") == 3
    answer = call(server, "/v1/batch/select", {"requests": [CHOICE | {"context": {"x": "y" * 9000}}]}).json
    assert answer["errors"][0]["message"].startswith("a value in context has")

    status, message = call(server, "/v1/batch/select", {"requests": [CHOICE, {"amrs": []}]}).error
    assert (status, message) == (400, "unknown field of requests[1]: 'amrs'; did you mean arms?")
    assert server.counts() == (2, 0)


def test_a_batch_that_is_converted_on_a_thread_is_whole(server):
    items = [{"context": {"n": i, "text": "x" * 400}, "arms": [i]} for i in range(2000)]
    answer = call(server, "/v1/batch/select", {"requests": items}).json
    assert [item["arm_id"] for item in answer["responses"]] == [str(i) for i in range(2000)]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "the body is empty"),
        (b'{"arms": ["a"]', "not valid JSON"),
        (b"{'arms': ['a']}", "(byte 1)"),
        (b'{"arms": ["a"]} {}', "not valid JSON"),
        (b'{"arms": ["\xe9"]}', "UTF-8"),
        (b'{"arms": ["\\ud83d"]}', "surrogate"),
        ('{"arms": ["a"]}'.encode("utf-16"), "UTF-16"),
        (b'{"arms": ["a"], "context": {"x": NaN}}', "NaN"),
        (b'{"arms": ["a"], "context": {"x": 1e999}}', "context has a number that is too large"),
        (b'{"arms": ["a"], "arms": ["b"]}', "'arms' twice"),
        (b'{"arms": ["a"], "context": {"u": {"x": 1, "x": 2}}}', "'x' twice"),
        pytest.param(b'{"context": ' + b'{"a":' * 50_000 + b"1" + b"}" * 50_001, "deep", id="nested"),
        ([CHOICE], "the body must be an object"),
        ({"contxt": {}}, "'contxt'; did you mean context?"),
        ({"requestId": "x"}, "'requestId'; did you mean request_id?"),
        ({"arms": "a"}, "arms must be a list"),
        ({"arms": []}, "arms is empty"),
        ({"arm_ids": []}, "arm_ids is empty"),
        ({"arms": ["a"], "arm_ids": ["b"]}, "arms and arm_ids are both set"),
        ({"arms": [1, "1"]}, "arms[1].id '1' is a duplicate"),
        ({"arms": ["a", True]}, "arms[1].id"),
        ({"arms": [{"features": {}}]}, "arms[0].id"),
        ({"arms": ["a", {"id": "b", "feature": {}}]}, "arms[1] (it has id, features, value): 'feature'"),
        ({"arms": [{"id": "b", "features": "x"}]}, "arms[0].features must be an object"),
        ({"arms": [{"id": "b", "value": "2"}]}, "arms[0].value must be a number"),
        ({"arm_ids": ["a", "b", "c"], "arm_vectors": [[1, 2, 3], [4, 5, 6]]}, "arm_vectors has 2 rows"),
        (CHOICE | {"context": "FR"}, "context must be an object"),
        (CHOICE | {"explain": "yes"}, "explain must be true or false"),
        (CHOICE | {"positions": -1}, "positions must be a whole number"),
        (CHOICE | {"positions": 1.5}, "positions must be a whole number"),
        (CHOICE | {"served": {"arm": "a"}}, "field of served: 'arm'"),
        (CHOICE | {"served": {"arm_id": "z"}}, "served.arm_id 'z' is not a candidate"),
        (CHOICE | {"context": {"x": "y" * 9000}}, "a value in context has 9,000 characters"),
        ({"arms": list(range(10_001))}, "arms has 10,001 items, and the limit is 10,000"),
    ],
)
def test_a_bad_request_is_a_400_that_names_the_cause_and_changes_nothing(shared, body, cause):
    before = shared.counts()
    answer = call(shared, "/v1/select", body)
    assert (answer.status, answer.json["error"]["status"]) == (400, "INVALID_ARGUMENT")
    assert cause in answer.error[1]
    assert shared.counts() == before


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/v1/reward", {"id": "made-up"}, 404, "'made-up' is unknown"),
        ("/v1/reward", {}, 400, "id is empty"),
        ("/v1/select", CHOICE | {"model": "gone"}, 404, "'gone' is unknown"),
        ("/v1/select", {}, 409, "no registered arms"),
        ("/v1/select?model=x", CHOICE, 400, "POST takes no query"),
        ("/v1/select", None, 405, "takes POST, not GET"),
        ("/v1/selekt", CHOICE, 404, "/openapi.json lists them"),
        ("/v1/models/gone", None, 404, "'gone' is unknown"),
        ("/v1/models/gone/arms", {"arms": ["a"]}, 404, "'gone' is unknown"),
        ("/v1/models/%ff", None, 400, "model is not UTF-8"),
        ("/v1/models", b'{"model": "m", "settings": {"promote": "\xff"}}', 400, "UTF-8"),
        ("/v1/models/default?top_arm=1", None, 400, "did you mean top_arms?"),
        ("/v1/models/default?top_arms=many", None, 400, "top_arms must be a whole number"),
        ("/v1/models/default?top_arms=1&top_arms=2", None, 400, "top_arms is given 2 times"),
        ("/v1/models/default/arms", {"model": "news", "arms": ["a"]}, 400, "model is given by the path"),
        ("/static/../pages.py", None, 404, "is no route"),
    ],
)
def test_other_failures_have_their_status(shared, path, body, status, cause):
    answer = call(shared, path) if body is None else call(shared, path, body)
    assert answer.status == status
    assert cause in answer.error[1]


def test_a_click_after_the_window_is_a_409(serve):
    with serve('[models.default]\nreward_window = "1s"', http_port=0) as server:
        decision = call(server, "/v1/select", CHOICE).json
        time.sleep(1.1)
        status, message = call(server, "/v1/reward", {"id": decision["id"]}).error
        assert (status, "window" in message, server.counts()) == (409, True, (1, 0))


def test_bodies_come_as_their_senders_write_them(shared):
    text = json.dumps({"arms": ["é"], "model": None, "positions": 0.0}, indent=2, ensure_ascii=False).encode()
    for body, headers in [
        (b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n") + b"\r\n", {}),
        (text, {"Content-Type": 'Application/JSON; charset="UTF-8"'}),
        (gzip.compress(text), {"Content-Encoding": "gzip"}),
    ]:
        assert call(shared, "/v1/select", body, headers=headers).json["arm_id"] == "é"
    with raw_socket(shared) as connection:
        connection.sendall(head("/v1/select", "Transfer-Encoding: chunked", "Expect: 100-continue"))
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        for chunk in (text[:9], text[9:], b""):
            connection.sendall(b"%x\r\n%s\r\n" % (len(chunk), chunk))
        assert read_answer(connection).json["arm_id"] == "é"


def test_a_body_over_the_limit_is_refused_however_it_comes(shared):
    large = b" " * (limits.MESSAGE_BYTES + 1)
    assert call(shared, "/v1/select", large).status == 413
    assert (
        call(shared, "/v1/select", gzip.compress(large, 1), headers={"Content-Encoding": "gzip"}).status
        == 413
    )
    for start in (
        head("/v1/select", f"Content-Length: {len(large)}", "Expect: 100-continue"),
        head("/v1/select", "Transfer-Encoding: chunked") + b"%x\r\n" % len(large) + large,
    ):
        with raw_socket(shared) as connection:
            connection.sendall(start)
            assert read_answer(connection).error == (413, "the body is over the limit of 16,777,216 bytes")
    assert call(shared, "/v1/select", b"{}", headers={"Content-Encoding": "gzip"}).status == 400
    assert call(shared, "/v1/select", b"{}", headers={"Content-Encoding": "br"}).status == 415


def test_what_is_not_http_is_told_so_and_is_not_logged(shared, caplog):
    with raw_socket(shared) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nAuthorization Bearer secret\r\n\r\n")
        status, message = read_answer(connection).error
    assert (status, "not valid HTTP/1.1" in message, caplog.text) == (400, True, "")


def test_a_connection_outlives_errors_and_both_transports_share_the_metrics(server):
    with closing(connect(server)) as connection:
        bodies = [CHOICE, b"{", CHOICE | {"model": "gone"}, CHOICE]
        assert [call(connection, "/v1/select", body).status for body in bodies] == [200, 400, 404, 200]
    select(server)
    assert server.metric("decisions_total") == 3
    assert server.metric("rpc_duration_seconds_count", method="SelectArm") == 5
    for code in ("INVALID_ARGUMENT", "NOT_FOUND"):
        assert server.metric("rpc_errors_total", method="SelectArm", code=code) == 1
