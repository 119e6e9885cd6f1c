"""The real process that runs challengers."""

import json
import logging
import os
import signal
import subprocess

from logucb.store.checkpoint import Checkpoint
from logucb.v1 import bandit_pb2 as pb
from logucb_core import Bandit
from tests.support.models import managed, status
from tests.support.redis_servers import wait_until
from tests.support.requests import choice, report, select, select_batch, teach
from tests.support.server import ServerProcess

TOML = '[models.default.challengers.rival]\npolicy = "thompson"'


def rival(server):
    return server.stub.GetModel(pb.GetModelRequest(), timeout=30).challengers[0]


def started(server):
    return [json.loads(line)["child"] for line in server.log().splitlines() if "challengers started" in line]


def niceness(pid):
    return os.getpriority(os.PRIO_PROCESS, pid)


def running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


def test_requests_do_not_notice_a_process_that_hangs_or_dies_and_it_never_outlives_the_server(
    store, tmp_path
):
    with ServerProcess(tmp_path, TOML, redis_url=store.url) as server:
        (pid,) = started(server)
        # The server waits only so long for it, and a late one starts at a checkpoint, past these decisions.
        own = niceness(server.process.pid)
        wait_until(lambda: niceness(pid) > own, "its first step, after which it gives way", seconds=60)
        select_batch(server, [choice()] * 20)
        wait_until(lambda: rival(server).impressions == 20, "the first scores")
        # A stopped process is as slow as a challenger can be: a request that waited for it would never end.
        os.kill(pid, signal.SIGSTOP)
        try:
            answers = [select(server) for _ in range(30)]
            assert all(answer.recorded and not report(server, answer) for answer in answers)
            assert (rival(server).impressions, rival(server).skipped) == (20, 30)
        finally:
            os.kill(pid, signal.SIGKILL)
        store.delete(*store.keys("*:lease:*"))  # Spares the test the lease's five seconds.
        assert select(server).recorded
        wait_until(lambda: select(server) and rival(server).impressions > 20, "a new process", seconds=60)
        result = rival(server)
        assert result.impressions + result.skipped == result.decisions == server.counts()[0]
        successor = started(server)[-1]
        assert running(successor)
        server.kill()
        wait_until(lambda: not running(successor), "the end of the orphan")


def test_a_challenger_can_be_added_reset_with_its_model_and_promoted_live(serve, store, caplog):
    caplog.set_level(logging.INFO)
    with managed(serve()) as server:
        teach(server, 100, 10)
        server.client.update_model("default", {"challengers": {"rival": {"policy": "thompson"}}})
        wait_until(lambda: select(server) and rival(server).impressions, "the first scores", seconds=60)
        wait_until(lambda: store.keys("*:challenger:*"), "its checkpoint")

        server.client.reset_model("default", confirm="default")
        assert (rival(server).decisions, rival(server).impressions) == (0, 0)
        wait_until(lambda: select(server) and rival(server).impressions, "scores after the reset", seconds=60)
        assert rival(server).decisions == server.counts()[0]
        (key,) = wait_until(lambda: store.keys("*:challenger:*"), "its new checkpoint")
        learned = Bandit(state=Checkpoint.from_bytes(store.get(key)).state).info()
        assert learned.clicks == 0

        counts = server.counts()
        assert 'challenger="rival"' in server.scrape()
        promoted = server.client.update_model("default", {"promote": "rival"})
        assert promoted.settings == {"policy": "thompson"}
        assert "challenger promoted" in caplog.messages
        assert (status(server).policy, list(status(server).challengers), server.counts()) == (
            "thompson",
            [],
            counts,
        )
        assert "rival" not in server.scrape()
