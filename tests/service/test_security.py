import argparse
import shutil

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from logucb import Client, security
from logucb.cli import main
from logucb.client import AccessDeniedError, Tls, UnavailableError
from logucb.errors import UserError
from logucb.security import Security
from logucb.wire.contract import SERVICES
from tests.support.certificates import make_certificates
from tests.support.redis_servers import PASSWORD, standalone
from tests.support.server import ServerProcess, serve_in_thread

SERVING, ADMIN = "serving-0123456789", "admin-0123456789"
ADMIN_METHODS = {"UpsertArms", "RetireArms"}
ADMIN_METHODS |= {"CreateModel", "GetModelSettings", "UpdateModel", "ResetModel", "DeleteModel", "ResetArm"}


@pytest.fixture
def files(tmp_path):
    return make_certificates(tmp_path / "certificates")


def read(*flags, **environment):
    parser = argparse.ArgumentParser()
    security.add_arguments(parser)
    return Security.from_arguments(parser.parse_args(map(str, flags)), environment)


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.8.8", "::1", "[::1]", "LocalHost"])
def test_loopback_needs_no_protection(host, caplog):
    Security().check_host(host)
    assert not caplog.records


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "[::]", "", "0", "192.0.2.1", "127.0.0.1.example", "web"])
def test_other_hosts_need_tls_tokens_or_the_flag(host, files):
    with pytest.raises(UserError, match="--allow-insecure"):
        Security().check_host(host)
    read("--allow-insecure").check_host(host)
    read(LOGUCB_ADMIN_TOKENS=ADMIN).check_host(host)
    read("--tls-cert", files.server_cert, LOGUCB_TLS_KEY=str(files.server_key)).check_host(host)


def test_the_server_refuses_before_it_binds(tmp_path, monkeypatch):
    def bind(*_):
        raise AssertionError("a port was about to be bound")

    monkeypatch.setattr("socket.socket.bind", bind)
    with pytest.raises(UserError, match="--allow-insecure"), serve_in_thread(tmp_path, host="0.0.0.0"):
        pass


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_tokens_come_from_files_and_variables(tmp_path, encoding):
    (tmp_path / "tokens").write_bytes(f"# rotated\r\n{SERVING}\r\n\r\n 'old-one' \r\n".encode(encoding))
    settings = read("--serving-token-file", tmp_path / "tokens", LOGUCB_ADMIN_TOKENS=f"{ADMIN}, second")
    assert (settings.serving_tokens, settings.admin_tokens) == ((SERVING, "old-one"), (ADMIN, "second"))
    assert "0123456789" not in repr(settings)


def test_bad_settings_name_the_cause_and_no_secret(files, tmp_path):
    (empty := tmp_path / "empty").write_text("# none yet\n")
    cert, key = ("--tls-cert", files.server_cert), ("--tls-key", files.server_key)
    for flags, environment, cause in [
        ((), {"LOGUCB_SERVING_TOKENS": " "}, "LOGUCB_SERVING_TOKENS holds no token"),
        ((), {"LOGUCB_ADMIN_TOKENS": f"{ADMIN}é"}, "not printable ASCII"),
        ((), {"LOGUCB_ALLOW_INSECURE": "maybe"}, "true or false"),
        (("--admin-token-file", empty), {}, "holds no token"),
        (("--admin-token-file", ADMIN), {}, "cannot read"),
        (cert, {}, "go together"),
        (("--tls-client-ca", files.ca), {}, "needs --tls-cert"),
        ((*cert, "--tls-key", files.client_key), {}, "its unencrypted private key"),
        ((*cert, *key, "--tls-client-ca", empty), {}, "--tls-client-ca must"),
        (cert, {"LOGUCB_TLS_KEY": files.server_key.read_text()}, "give a path"),
    ]:
        with pytest.raises(UserError, match=cause) as caught:
            read(*flags, **environment)
        assert ADMIN not in str(caught.value)
        assert "BEGIN" not in str(caught.value)


def test_every_rpc_is_closed_to_the_wrong_token_and_health_is_open(tmp_path):
    def status(path, authorization):
        metadata = [("authorization", authorization)] if authorization else []
        call = channel.stream_stream(path)(iter([b""]), metadata=metadata, timeout=10)
        try:
            list(call)
        except grpc.RpcError as error:
            return error.code().name
        return "OK"

    paths = [f"/{service.full_name}/{method.name}" for service in SERVICES for method in service.methods]
    with serve_in_thread(
        tmp_path, security=Security(serving_tokens=(SERVING,), admin_tokens=(ADMIN,))
    ) as server:
        channel = server.new_channel()
        for path in [*paths, "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"]:
            for wrong in (
                None,
                "Bearer ",
                f"Bearer {ADMIN[:-1]}",
                f"Bearer {ADMIN}x",
                ADMIN,
                f"Basic {ADMIN}",
            ):
                assert status(path, wrong) == "UNAUTHENTICATED"
            serving, admin = status(path, f"Bearer {SERVING}"), status(path, f"bearer {ADMIN}")
            assert admin not in ("UNAUTHENTICATED", "PERMISSION_DENIED")
            assert serving == ("PERMISSION_DENIED" if path.rpartition("/")[2] in ADMIN_METHODS else admin)
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=10)
        assert health.status == health.SERVING


def connects(address, tls):
    with Client(address, tls=tls, retries=0) as client:
        try:
            return client.select(None, ["a"]).recorded
        except UnavailableError:
            return False


def test_tls_follows_a_renewed_certificate(tmp_path, files):
    renewed = make_certificates(tmp_path / "renewed")
    with serve_in_thread(tmp_path, security=Security(files.server_cert, files.server_key)) as server:
        assert connects(server.address, Tls(files.ca))
        assert connects(server.address, Tls(files.ca, server_name="localhost"))
        for wrong in (False, True, Tls(renewed.ca), Tls(files.ca, server_name="other.test")):
            assert not connects(server.address, wrong)
        shutil.copy(renewed.server_cert, files.server_cert)
        assert connects(server.address, Tls(files.ca)), "half of a new pair must not replace the old one"
        shutil.copy(renewed.server_key, files.server_key)
        assert connects(server.address, Tls(renewed.ca))


def test_workers_with_mutual_tls_and_tokens_leak_no_secret(tmp_path, files, monkeypatch, capsys):
    stranger = make_certificates(tmp_path / "stranger")
    own = Tls(files.ca, files.client_cert, files.client_key)
    (tmp_path / "token").write_text(SERVING)
    monkeypatch.setenv("LOGUCB_ADMIN_TOKENS", ADMIN)
    flags = ["--tls-cert", files.server_cert, "--tls-key", files.server_key, "--tls-client-ca", files.ca]
    flags += ["--serving-token-file", tmp_path / "token"]
    with (
        standalone(tmp_path / "redis", secure=True) as redis,
        ServerProcess(tmp_path, arguments=flags, redis_url=redis.url, workers=2, log_level="debug") as server,
    ):
        assert not connects(server.address, Tls(files.ca))
        assert not connects(server.address, Tls(files.ca, stranger.client_cert, stranger.client_key))
        with Client(server.address, tls=own, token=SERVING) as client, pytest.raises(AccessDeniedError):
            client.upsert_arms(["a"])
        reach = [
            f"--address={server.address}",
            f"--server-ca={files.ca}",
            f"--token-file={tmp_path / 'token'}",
        ]
        reach += [f"--client-cert={files.client_cert}", f"--client-key={files.client_key}"]
        assert (
            main(["loadtest", *reach, "--seconds=0.1", "--warmup=0", "--rpc=stream", "--batch-size=2"]) == 0
        )
        with Client(server.address, tls=own, token=ADMIN, retries=0) as client:
            client.upsert_arms(["a"])
            decision = client.select()
            redis.nodes[0].client.execute_command("ACL", "SETUSER", "app", "off")
            redis.nodes[0].client.client_kill_filter(user="app")
            with pytest.raises(UnavailableError) as caught:
                client.report(decision.id)
        shown = [str(caught.value), server.scrape(), *capsys.readouterr()]
        server.terminate()
    for secret in ("0123456789", PASSWORD[:6], "PRIVATE KEY"):
        assert secret not in "".join([*shown, server.log()])
