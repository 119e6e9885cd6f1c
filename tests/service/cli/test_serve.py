import os
import signal
import socket
import subprocess

import pytest

from logucb.errors import UserError
from logucb_core import SettingsError
from tests.support.redis_servers import wait_until
from tests.support.requests import choice, estimates, report, select, teach
from tests.support.server import ServerProcess, serve_command

THEORY = '[models.default]\nbonus = "theory"\ndimension = 2\nnorm_bound = 2\nhorizon = 100\n'


def is_closed(address):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(address.rpartition(":")[2]))) != 0


def test_after_kill_9_a_restart_on_the_same_folder_has_everything(tmp_path):
    with ServerProcess(tmp_path) as server:
        pending = teach(server, 300, 5, context={"country": "FR"})[-1]
        before = estimates(server, context={"country": "FR"})
    with ServerProcess(tmp_path, port=server.address.rpartition(":")[2]) as server:
        assert estimates(server, context={"country": "FR"}) == pytest.approx(before, rel=1e-7)
        assert not report(server, pending)
        assert server.counts() == (300, 6)
        assert server.terminate() == 0


def test_sigterm_finishes_the_calls_that_are_under_way(tmp_path, store):
    with ServerProcess(tmp_path, redis_url=store.url) as server:
        store.client_pause(20_000, all=False)
        try:
            call = server.stub.SelectArm.future(choice())
            wait_until(lambda: store.info("clients")["blocked_clients"], "the write to reach the store")
            server.process.terminate()
            wait_until(lambda: is_closed(server.address), "the port to close")
        finally:
            store.client_unpause()
        assert call.result().recorded
        assert server.process.wait(30) == 0
    assert store.exists("logucb:v1:{default}:checkpoint")


def test_workers_share_a_port_and_one_metrics_page_and_are_restarted_and_die_with_their_parent(
    tmp_path, store
):
    with ServerProcess(tmp_path, redis_url=store.url, workers=2) as server:
        for _ in range(20):
            server.stub = server.new_stub()
            report(server, select(server))
        assert [server.metric(name) for name in ("clicks_total", "model_clicks", "workers")] == [20, 20, 2]
        os.kill(server.worker_pids()[0], signal.SIGKILL)
        wait_until(
            lambda: (server.metric("worker_restarts_total"), server.metric("workers")) == (1, 2), "a restart"
        )
        server.stub = server.new_stub()
        assert (server.counts(), server.metric("clicks_total")) == ((20, 20), 20)
        command = serve_command(
            tmp_path, redis_url=store.url, workers=2, port=server.address.rpartition(":")[2]
        )
        second = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert (second.returncode, f"cannot listen on {server.address}" in second.stderr) == (2, True)
    wait_until(lambda: is_closed(server.address), "the workers to exit")


def test_workers_that_cannot_start_stop_the_command(tmp_path, store):
    store.set("logucb:v1:{default}:checkpoint", "damaged")
    command = serve_command(tmp_path, redis_url=store.url, workers=2)
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert "model 'default': the checkpoint is corrupt" in result.stderr


def test_a_taken_port_is_a_clear_error(server, serve):
    port = server.address.rpartition(":")[2]
    for name, message in (("port", "cannot listen on"), ("metrics_port", "cannot serve metrics")):
        with pytest.raises(UserError, match=f"{message}.*{port}"), serve(**{name: port}):
            pass


def test_settings_that_do_not_fit_the_stored_model_are_refused_and_change_nothing(serve, store):
    with serve() as server:
        select(server)
    stored = {key: store.dump(key) for key in store.scan_iter()}
    with pytest.raises(SettingsError, match="model 'default': bonus is"), serve(THEORY):
        pass
    assert {key: store.dump(key) for key in store.scan_iter()} == stored
    store.delete("logucb:v1:{default}:checkpoint")
    store.hdel("logucb:v1:{default}:meta", "checkpoint")
    with pytest.raises(SettingsError, match="stored events do not fit"), serve(THEORY):
        pass


def test_checkpoints_keep_the_stream_short(serve, store):
    with serve('[models.default]\ncheckpoint_interval = "10ms"') as server:
        for count in range(1, 6):
            select(server)
            wait_until(lambda n=count: server.metric("checkpoints_total") == n, "a checkpoint")
        assert store.xlen("logucb:v1:{default}:events") == 2
