"""The port: TLS, tokens, overload, outages, several workers and the drain."""

import contextlib
import json
import re
import shutil
import signal
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from logucb.errors import UserError
from logucb.security import Security
from logucb.server import ports
from logucb.server.access import needs_admin
from logucb.server.http import bodies
from logucb.server.http.routes import ROUTES
from logucb.wire import limits
from tests.support.certificates import make_certificates
from tests.support.http import call, connect, head, raw_socket, read_answer
from tests.support.redis_servers import standalone, wait_until
from tests.support.requests import fails, select
from tests.support.server import DEFAULT_WAITS, ServerProcess, serve_in_thread

SERVING, ADMIN = "serving-0123456789", "admin-0123456789"
CHOICE = {"arms": ["a", "b"]}
BODY = json.dumps(CHOICE).encode()
START = head("/v1/select", f"Content-Length: {len(BODY)}")


def trusting(files, identity=None):
    context = ssl.create_default_context(cafile=files.ca)
    if identity:
        context.load_cert_chain(identity.client_cert, identity.client_key)
    return context


def status(server, **options):
    """That of a choice on a new connection, or None if there is no answer."""
    with contextlib.suppress(OSError):
        return call(server, "/v1/select", CHOICE, **options).status


def test_http_is_off_by_default(serve):
    with serve() as server:
        assert server.http_url is None


def test_a_taken_port_is_an_error_unless_it_was_only_the_usual_one(serve, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(ports, "USUAL_HTTP_PORT", port)
        with pytest.raises(UserError, match="choose another --http-port"), serve(http_port=port):
            pass
        with serve(http_port="auto") as server:
            assert (urlsplit(server.http_url).port != port, status(server)) == (True, 200)
    with pytest.raises(UserError, match="each needs its own"), serve(port=port, http_port=port):
        pass
    with serve(http_port="auto") as server:
        assert (urlsplit(server.http_url).port, status(server)) == (port, 200)


def test_every_route_needs_the_token_of_its_rpc(serve):
    with serve(http_port=0, security=Security(serving_tokens=(SERVING,), admin_tokens=(ADMIN,))) as server:
        for route in ROUTES:
            # With no such model, no route can change anything.
            path, body = re.sub(r"{\w+}", "gone", route.path), [{}] if route.has_body else []
            wrong = [call(server, path, *body, method=route.method, token=t) for t in (None, ADMIN[:-1], "é")]
            assert {(answer.status, answer.headers["WWW-Authenticate"]) for answer in wrong} == {
                (401, "Bearer")
            }
            serving, admin = (
                call(server, path, *body, method=route.method, token=t) for t in (SERVING, ADMIN)
            )
            assert admin.status not in (401, 403, 500)
            assert serving.status == (403 if needs_admin(route.grpc_method) else admin.status)
        assert call(server, "/v1/models/default/arms", CHOICE, token=SERVING).status == 403
        assert [call(server, path).status for path in ("/", "/openapi.json", "/healthz")] == [200] * 3


def test_tls_follows_a_renewed_certificate(serve, tmp_path):
    files, renewed = (make_certificates(tmp_path / name) for name in ("first", "renewed"))
    old, new = trusting(files), trusting(renewed)
    with serve(http_port=0, security=Security(files.server_cert, files.server_key)) as server:
        assert server.http_url.startswith("https://")
        assert [status(server, tls=tls) for tls in (old, new, None)] == [200, None, None]
        shutil.copy(renewed.server_cert, files.server_cert)
        assert status(server, tls=old) == 200, "half of a new pair must not replace the old one"
        shutil.copy(renewed.server_key, files.server_key)
        assert [status(server, tls=tls) for tls in (old, new)] == [None, 200]


def test_every_worker_serves_with_mutual_tls_and_reloads_its_tokens(tmp_path):
    files, stranger = (make_certificates(tmp_path / name) for name in ("own", "stranger"))
    (tokens := tmp_path / "tokens").write_text(SERVING)
    flags = ["--tls-cert", files.server_cert, "--tls-key", files.server_key, "--tls-client-ca", files.ca]
    flags += ["--serving-token-file", tokens]
    own = {"tls": trusting(files, files), "token": SERVING}
    with ServerProcess(tmp_path, arguments=flags, http_port=0, workers=2, log_level="debug") as server:
        for tls in (trusting(files), trusting(files, stranger)):
            assert status(server, tls=tls, token=SERVING) is None
        # Each call has a new connection, so that about half of the clicks reach the other worker.
        ids = [call(server, "/v1/select", CHOICE, **own).json["id"] for _ in range(20)]
        duplicates = [call(server, "/v1/reward", {"id": i}, **own).json["duplicate"] for i in ids * 2]
        assert duplicates == [False] * 20 + [True] * 20
        model = call(server, "/v1/models/default", **own).json
        assert (model["impressions"], model["clicks"]) == (20, 20)
        wait_until(lambda: server.metric("decisions_total") == 20, "both workers' metrics")

        tokens.write_text("new-0123456789")
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "reloaded certificates" in server.log(), "the reload")
        assert {status(server, **own) for _ in range(12)} == {401}
        assert {status(server, tls=own["tls"], token="new-0123456789") for _ in range(12)} == {200}
        assert server.terminate() == 0
        assert "0123456789" not in server.log()
        assert "Traceback" not in server.log()


def test_both_transports_share_a_workers_room(tmp_path):
    with (
        standalone(tmp_path / "redis") as redis,
        serve_in_thread(tmp_path, redis_url=redis.url, http_port=0, max_pending=2) as server,
        ThreadPoolExecutor(6) as threads,
    ):
        redis.nodes[0].pause()
        calls = [threads.submit(call, server, "/v1/select", CHOICE) for _ in range(6)]
        wait_until(lambda: sum(each.done() for each in calls) == 4, "the refusals")
        with fails("RESOURCE_EXHAUSTED"):
            select(server)
        assert call(server, "/v1/models").status == 200, "other calls have room of their own"
        redis.nodes[0].resume()
        endings = sorted((each.result().status, each.result().headers["Retry-After"]) for each in calls)
        assert endings == [(200, None)] * 2 + [(429, "1")] * 4
        assert (status(server), server.counts()) == (200, (3, 0))
        assert server.metric("rpc_errors_total", code="RESOURCE_EXHAUSTED") == 5


def test_slow_senders_hold_bytes_but_no_place_and_are_given_up(serve, monkeypatch):
    monkeypatch.setattr(bodies, "BODY_TIMEOUT", 1.5)
    monkeypatch.setattr(limits, "PENDING_BYTES", 10_000)
    padded = BODY.ljust(6000)
    with serve(http_port=0, max_pending=1) as server, raw_socket(server) as slow, raw_socket(server) as gone:
        for connection in (slow, gone):
            connection.sendall(head("/v1/select", "Content-Length: 5000") + b" " * 4500)
        wait_until(lambda: call(server, "/v1/select", padded).status == 429, "the bytes to be held")
        assert status(server) == 200
        gone.close()
        assert read_answer(slow).status == 408
        assert call(server, "/v1/select", padded).status == 200


def test_without_its_store_it_chooses_but_takes_no_click(tmp_path):
    with (
        standalone(tmp_path / "redis") as redis,
        serve_in_thread(tmp_path, redis_url=redis.url, http_port=0, **DEFAULT_WAITS) as server,
    ):
        earlier = call(server, "/v1/select", CHOICE).json
        redis.nodes[0].kill()
        assert call(server, "/v1/select", CHOICE).json["recorded"] is False
        refused = call(server, "/v1/reward", {"id": earlier["id"]})
        assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
        assert call(server, "/healthz").status == 200


def test_an_old_connection_is_closed_after_its_next_answer(serve):
    with serve(http_port=0, max_connection_age=1) as server, closing(connect(server)) as connection:
        assert call(connection, "/healthz").headers["Connection"] is None
        time.sleep(1.15)
        answer = call(connection, "/v1/select", CHOICE)
        assert (answer.status, answer.headers["Connection"]) == (200, "close")


def test_a_drain_answers_calls_under_way_and_gives_up_on_the_stuck(store, serve, tmp_path):
    with (
        ServerProcess(tmp_path, redis_url=store.url, http_port=0, drain_timeout=2) as server,
        raw_socket(server) as busy,
        raw_socket(server) as stuck,
        raw_socket(server) as idle,
    ):
        for connection in (busy, stuck):
            connection.sendall(START + BODY[:5])
        assert call(server, "/healthz").status == 200
        server.process.send_signal(signal.SIGTERM)

        def refuses():
            with contextlib.suppress(ConnectionError):
                return raw_socket(server).close()
            return True

        wait_until(refuses, "the port to close")
        idle.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert read_answer(idle).error == (503, "the server is stopping")
        time.sleep(0.6)
        busy.sendall(BODY[5:])
        answer = read_answer(busy)
        assert (answer.json["recorded"], answer.headers["Connection"]) == (True, "close")
        assert server.process.wait(20) == 0
        assert "Traceback" not in server.log()
    with serve(http_port=0) as successor:
        assert call(successor, "/v1/reward", {"id": answer.json["id"]}).json == {"duplicate": False}
        assert successor.counts() == (1, 1)
