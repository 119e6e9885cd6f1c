"""An upgrade under traffic from an earlier release, by the steps of docs/guides/operations.md, and back."""

import json
import subprocess
import sys
import time

from tests.faults import faults
from tests.faults.ledger import Counts
from tests.faults.rig import Rig
from tests.support.server import environment

# Both releases save checkpoints, and trim the stream, while they serve side by side.
_CHECKPOINT_SECONDS = 2
_MODELS = f'[models.default]\ncheckpoint_interval = "{_CHECKPOINT_SECONDS}s"\n'


def run(folder, checkout, stores, seed):
    """A loss, a double count, replicas that disagree or a step that fails raises an error."""
    for store in stores:
        replicas = 1 if store == "embedded" else 3
        settings = {"wait_replicas": 1} if store in ("sentinel", "cluster") else {}
        with Rig(
            folder / store, store, replicas, replicas, seed, _MODELS, checkout=checkout, **settings
        ) as rig:
            print(f"{store}, {replicas} of {replicas} replicas from {checkout}:", flush=True)
            snapshot = rig.folder / "models.snapshot"
            saved = _upgrade(rig, checkout, snapshot)
            _use_what_is_new(rig)
            _go_back(rig, checkout, snapshot, saved)
    return True


def _upgrade(rig, checkout, snapshot):
    """Return the least and the most that the snapshot can hold. Only then is the first audit."""
    callers, started = rig.callers, time.monotonic()
    callers.plain = True
    with rig.traffic():
        _serve_past_a_checkpoint(rig)
        least = callers.ledger.counts()
        _logucb(rig, checkout, "snapshot", "save", snapshot)
        saved = least, Counts(*rig.servers[0].counts())
        rig.settings |= {"checkout": None, "http_port": 0}
        for index in range(len(rig.servers)):
            assert rig.servers[index].terminate() == 0, rig.servers[index].log()
            rig.restart(index)
            _serve_past_a_checkpoint(rig)
        _logucb(rig, None, "status")
    # While a replica is replaced, the callers still try its address.
    assert callers.endings("select") | callers.endings("report") <= {"OK", "UNAVAILABLE", "CANCELLED"}, (
        callers.seen
    )
    status = json.loads(_logucb(rig, None, "status", "--json"))["models"]["default"]
    assert (status["impressions"], status["clicks"]) == callers.ledger.counts(), status
    _passed(f"upgraded in {time.monotonic() - started:.0f} s", callers.ledger.acknowledged())
    return saved


def _use_what_is_new(rig):
    rig.callers.plain = False
    with rig.traffic():
        faults.change_settings(rig)
        _serve_past_a_checkpoint(rig)
    with rig.traffic():
        faults.reset_arm(rig)
    _passed("with lists, tags, new settings and an arm's reset", rig.callers.ledger.acknowledged())


def _go_back(rig, checkout, snapshot, saved):
    for server in rig.servers:
        assert server.terminate() == 0, server.log()
    _logucb(rig, checkout, "snapshot", "restore", snapshot, "--overwrite")
    rig.settings |= {"checkout": checkout, "http_port": None}
    rig.restart(0)
    found = Counts(*rig.servers[0].counts())
    assert all(least <= count <= most for least, most, count in zip(*saved, found, strict=True)), (
        saved,
        found,
    )
    print(f"  back on the earlier release: the snapshot's {found.impressions:,} impressions", flush=True)


def _serve_past_a_checkpoint(rig):
    time.sleep(1.5 * _CHECKPOINT_SECONDS)
    rig.callers.advance(50)


def _logucb(rig, checkout, *words):
    """Run a command of that checkout's, or of this one's, on the rig's store."""
    store = ["--data-dir", rig.folder / "data"] if rig.store == "embedded" else ["--redis-url", rig.url]
    command = [sys.executable, "-m", "logucb", *words, *store]
    done = subprocess.run(command, env=environment(checkout), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, f"logucb {words[0]} failed: {done.stdout}{done.stderr}"
    return done.stdout


def _passed(what, counts):
    print(
        f"  {what}: {counts.impressions:,} impressions and {counts.clicks:,} clicks so far, "
        "none lost or counted twice, and the replicas agree",
        flush=True,
    )
