"""Faults that must lose nothing. Each is dealt to a rig whose callers run, and is over when it returns."""

import contextlib
import itertools
import json
import os
import signal

import grpc

from logucb.v1 import models_pb2
from logucb.v1.models_pb2_grpc import ModelServiceStub
from tests.faults.rig import KEYS
from tests.support.redis_servers import wait_until

WRITES = ("decision", "reward", "checkpoint")
_RADII = itertools.cycle((1, 2))


def kill_worker(rig, during=None):
    server = rig.servers[0]
    started, workers = len(server.worker_pids()), server.metric("workers")
    victim = server.live_worker_pids()[0]
    _at(rig, during, lambda: os.kill(victim, signal.SIGKILL))
    wait_until(lambda: len(server.worker_pids()) > started, "another worker")
    wait_until(lambda: server.metric("workers") == workers, "the new worker to serve")


def kill_service(rig, during=None, applied=True):
    _at(rig, during, rig.servers[0].kill, applied)
    rig.restart(0)


def stop_service(rig):
    assert rig.servers[0].terminate() == 0
    rig.restart(0)


def kill_embedded_store(rig, rewriting=False):
    client = rig.client()
    pid = client.info()["process_id"]
    if rewriting:
        client.bgrewriteaof()
    os.kill(pid, signal.SIGKILL)
    wait_until(lambda: client.info()["process_id"] != pid and client.ping(), "the store to be restarted")


def kill_redis(rig, during=None):
    node = rig.master()
    _at(rig, during, node.kill)
    rig.callers.meet("select", "unrecorded")
    node.start()


def drop_reply(rig, to, silent=False):
    rig.proxy.cut(to, silent=silent)


def flush_scripts(rig):
    rig.client().script_flush()


def reset_model(rig):
    """The one that loses data on purpose. Deal it first after an audit, or it hides what others lost."""
    with rig.callers.ledger.resetting():
        _change(rig, "ResetModel", confirm="default")


def reset_model_behind_a_paused_replica(rig):
    server, stubs = rig.servers[0], rig.stubs
    rig.stubs = [stub for stub in stubs if stub not in server.stubs]
    with _paused(server.process.pid, *server.live_worker_pids()):
        rig.callers.add_caller()
        reset_model(rig)
        rig.callers.advance(4)
    rig.stubs = stubs


def reset_arm(rig, arm_id="a"):
    """Its repeat, as after a lost reply, must not reset the arm again."""
    request_id = os.urandom(8).hex()
    with rig.callers.ledger.resetting_arm(arm_id):
        _change(rig, "ResetArm", request_id, arm_id=arm_id)
    rig.callers.advance(8)
    _change(rig, "ResetArm", request_id, arm_id=arm_id)


def change_settings(rig):
    """Replicas must go on giving equal estimates, though each loads the model again at its own moment."""
    _change(rig, "UpdateModel", settings_json=json.dumps({"radius": next(_RADII)}))


def _change(rig, method, request_id="", **fields):
    """Repeat it under one request id until it is acknowledged."""
    request = getattr(models_pb2, f"{method}Request")(
        model="default", request_id=request_id or os.urandom(8).hex(), **fields
    )
    call = getattr(ModelServiceStub(rig.servers[-1].new_channel()), method)

    def acknowledged():
        try:
            return call(request, timeout=30)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNAVAILABLE:
                raise
            return None

    wait_until(acknowledged, f"{method} to be acknowledged", seconds=60)


def pause_replica_until_trimmed_past(rig):
    server, stubs, client = rig.servers[0], rig.stubs, rig.client()
    # As a load balancer would, send the callers elsewhere. Calls that are under way wait.
    rig.stubs = [stub for stub in stubs if stub not in server.stubs]
    processes = [server.process.pid, *server.live_worker_pids()]
    with _paused(*processes):
        rig.callers.add_caller()
        # A reply that was on its way can hold a few more entries, so the trimming must pass twice.
        for _ in range(2):
            last = _entry_id(client, "XREVRANGE", "+", "-")
            wait_until(lambda at=last: not _entry_id(client, "XRANGE", "-", at), "the stream to be trimmed")
    rig.stubs = stubs


@contextlib.contextmanager
def redis_down(rig):
    node = rig.master()
    node.kill()
    yield
    node.start()


def redis_hung(rig):
    return _paused(rig.client().info()["process_id"])


@contextlib.contextmanager
def redis_full(rig):
    client = rig.client()
    client.config_set("maxmemory", 1)
    yield
    client.config_set("maxmemory", 0)


def outage(rig, kind):
    with kind(rig):
        rig.callers.meet("select", "unrecorded", 3)


def fail_over(rig, by):
    replace_master(rig, standby(rig), by)


def _ask_for_failover(new):
    """A request lapses after five seconds, as it does when it comes soon after another failover."""
    for _ in range(6):
        with contextlib.suppress(TimeoutError):
            wait_until(lambda: new.client.execute_command("CLUSTER", "FAILOVER"), "the request", seconds=1)
        with contextlib.suppress(TimeoutError):
            wait_until(lambda: new.client.info("replication")["role"] == "master", "the failover", seconds=6)
            return


def replace_master(rig, new, by, before_return=lambda: None):
    """The master is killed, hangs, or is replaced on request. It then comes back, as a replica."""
    old = rig.master()
    if by == "kill":
        old.kill()
    elif by == "pause":
        old.pause()
    elif rig.store == "cluster":
        _ask_for_failover(new)
    else:
        watcher = rig.redis.sentinels[0].client
        wait_until(lambda: watcher.sentinel_failover("main"), "Sentinel to agree")
    wait_until(lambda: new.client.info("replication")["role"] == "master", "the failover", seconds=60)
    before_return()
    if by == "kill":
        old.start()
    old.resume()
    if rig.store == "sentinel":
        wait_until(lambda: rig.master() is new, "Sentinel to name the new master")
        # Sentinel would do this too, after about ten seconds.
        old.client.replicaof("127.0.0.1", new.port)
    wait_until(lambda: standby(rig) is old, "the old master to follow the new")


def move_slot(rig):
    """Move the model to another master of the cluster, in the steps of `redis-cli --cluster reshard`."""
    # Just after a failover, a node may still hold the cluster to be down, and would refuse the keys.
    wait_until(
        lambda: all(node.client.cluster("INFO")["cluster_state"] == "ok" for node in rig.redis.nodes),
        "a healthy cluster",
    )
    source = rig.master()
    masters = [node for node in rig.redis.nodes if node.client.info("replication")["role"] == "master"]
    target = next(node for node in masters if node is not source)

    def cluster(node, *words):
        return node.client.execute_command("CLUSTER", *words)

    slot, source_id, target_id = (
        cluster(source, "KEYSLOT", KEYS),
        cluster(source, "MYID"),
        cluster(target, "MYID"),
    )
    cluster(target, "SETSLOT", slot, "IMPORTING", source_id)
    cluster(source, "SETSLOT", slot, "MIGRATING", target_id)
    while keys := cluster(source, "GETKEYSINSLOT", slot, 100):
        source.client.migrate("127.0.0.1", target.port, keys, 0, 30_000)
    for node in (target, *(node for node in masters if node is not target)):
        cluster(node, "SETSLOT", slot, "NODE", target_id)


def standby(rig):
    """The replica of the model's master, once it is in step."""

    def find():
        port = rig.master().port
        for node in rig.redis.nodes:
            state = node.client.info("replication") if node.running else {}
            if (state.get("master_port"), state.get("master_link_status")) == (port, "up"):
                return node
        return None

    return wait_until(find, "a Redis replica")


def _at(rig, write, action, applied=True):
    """Act now, or while a write of that kind is in flight."""
    if write:
        rig.proxy.cut(write, applied=applied, then=action)
    else:
        action()


@contextlib.contextmanager
def _paused(*pids):
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


def _entry_id(client, command, start, end):
    """The id of the first entry in that range, if any. Payloads are binary, and this client decodes text."""
    script = "local e = redis.call(ARGV[1], KEYS[1], ARGV[2], ARGV[3], 'COUNT', 1)[1]; return e and e[1]"
    return client.eval(script, 1, KEYS + "events", command, start, end)
