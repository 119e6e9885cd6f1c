"""`logucb snapshot`, against real stores and running replicas."""

import gzip
import os
import threading
from dataclasses import replace

import pytest

from logucb.admin import snapshot_file
from logucb.admin.snapshot_file import Snapshot
from logucb.admin.snapshots import SnapshotStore
from logucb.cli import main
from logucb.v1 import bandit_pb2 as pb
from tests.support.commands import dump, log_rows, logucb, stored_counts, totals, write_log
from tests.support.redis_servers import cluster, wait_until
from tests.support.requests import arms, estimates, fails, report, select, teach
from tests.support.server import serve_in_thread

PREFIX = "logucb:v1:{default}:"
THEORY = "[models.paper]\nbonus = 'theory'\ndimension = 2\nnorm_bound = 2\nhorizon = 100\n"
VECTORS = {"x": [1, 0], "y": [0, 1]}


@pytest.fixture
def snapshot(store, tmp_path):
    """`snapshot("save")` and so on, with the file at `snapshot.file`."""

    def run(action, *flags):
        return logucb("snapshot", action, run.file, "--redis-url", store.url, *flags)

    run.file = tmp_path / "models.snapshot"
    return run


@pytest.fixture
def trained(store, tmp_path):
    log = write_log(tmp_path / "log.csv", log_rows(50))
    assert logucb("train", log, "--redis-url", store.url).code == 0
    return log


def test_everything_comes_back_with_no_configuration_given(store, serve, snapshot, trained):
    toml = THEORY + "[models.default]\nhalf_life = '5000d'"

    def state(server):
        models = [server.stub.GetModel(pb.GetModelRequest(model=name)) for name in ("default", "paper")]
        facts = [(m.impressions, m.clicks, m.registered_arms, m.arm_vector_length, m.shadow) for m in models]
        return facts, estimates(server) + estimates(server, VECTORS, model="paper")

    with serve(toml) as server:
        server.stub.UpsertArms(pb.UpsertArmsRequest(arms=arms({"a": {"colour": "red"}})))
        teach(server, 40, 9)
        teach(server, 7, 2, VECTORS, model="paper")
        wait_until(lambda: store.exists("logucb:v1:{paper}:checkpoint"), "a checkpoint")
        teach(server, 3, 1, VECTORS, model="paper")
        select(server, model="default+scratch")
        facts, numbers = state(server)
        assert "paper: 10 impressions, 3 clicks" in snapshot("save").out
    assert snapshot.file.stat().st_mode & 0o077 == 0
    store.flushall()
    assert "scratch" not in snapshot("restore").out
    with serve(toml) as server:
        assert state(server) == (facts, pytest.approx(numbers, rel=1e-6))
    assert logucb("train", trained, "--json", "--redis-url", store.url).data["learned"] == 0


def test_running_replicas_go_back_and_refuse_clicks_from_before(store, serve, snapshot, tmp_path):
    with serve() as first, serve() as second:
        teach(first, 30, 5)
        snapshot("save")
        saved = estimates(second)
        lost = select(first, request_id="early")
        log = write_log(tmp_path / "log.csv", log_rows(50))
        logucb("train", log, "--redis-url", store.url)
        assert "--overwrite" in snapshot("restore").err
        assert second.counts()[0] == 81

        assert snapshot("restore", "--overwrite").code == 0
        with fails("NOT_FOUND"):
            report(first, lost)
        with fails("NOT_FOUND"):
            report(second, select(second, request_id="early"))
        assert first.counts() == second.counts() == (30, 5)
        assert estimates(first) == pytest.approx(saved, rel=1e-6)
        report(second, select(first))
        assert first.counts() == (31, 6)
        assert not store.keys("*trained*")
        assert logucb("train", log, "--json", "--redis-url", store.url).data["learned"] == 50
    assert stored_counts(store.url)[0] == 81


def test_an_export_brings_back_just_what_a_restore_dropped(store, serve, snapshot, tmp_path):
    export = tmp_path / "export.jsonl"

    def train_on_export(decisions):
        def exported():
            assert logucb("export", "--output", export, "--redis-url", store.url).code == 0
            return export.exists() and len(export.read_text().splitlines()) == decisions

        wait_until(exported, "the reward windows to close")
        result = logucb("train", export, "--json", "--redis-url", store.url).data
        return result["learned"], result["own"]

    with serve("[models.default]\nreward_window = '100ms'") as server:
        teach(server, 5, 0)
        snapshot("save")
        teach(server, 3, 0)
        assert train_on_export(8) == (0, 8)
        snapshot("restore", "--overwrite")
        assert server.counts() == (5, 0)
        teach(server, 2, 0)
        assert [train_on_export(10), train_on_export(10)] == [(3, 7), (0, 7)]
        assert server.counts() == (10, 0)


def test_a_save_is_of_one_moment_while_train_writes_and_trims(store, snapshot, tmp_path):
    rows, config = log_rows(5000), tmp_path / "eager.toml"
    config.write_text("[models.default]\ncheckpoint_interval = '10ms'")
    log = write_log(tmp_path / "log.csv", rows)
    words = ["train", str(log), "--redis-url", store.url, "--config", str(config)]
    training = threading.Thread(target=main, args=(words,))
    training.start()
    wait_until(lambda: store.exists(PREFIX + "events"), "the first rows")
    assert snapshot("save").code == 0
    training.join()
    snapshot("restore", "--overwrite")
    logucb(*words)
    assert stored_counts(store.url) == totals(rows)


def test_a_save_starts_again_when_the_stream_is_trimmed_under_it(store, snapshot, trained, monkeypatch):
    old = [store.get(PREFIX + "checkpoint")]
    for size in (60, 70, 80):
        logucb("train", write_log(trained, log_rows(size, size, 1000 * size)), "--redis-url", store.url)
    load = SnapshotStore.load_checkpoint

    async def late(self):
        return old.pop() if old else await load(self)

    monkeypatch.setattr(SnapshotStore, "load_checkpoint", late)
    assert "default: 260 impressions" in snapshot("save").out


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def with_second_model(data, **changes):
    time, (image,) = Snapshot.from_bytes(data)
    return Snapshot(time, [image, replace(image, **{"name": "second", **changes})]).to_bytes()


DAMAGE = {
    "is not a logucb snapshot": lambda data: b"",
    "cut short": lambda data: data[:-1],
    "checksum does not match": lambda data: flipped(data, len(data) // 2),
    "format version 257": lambda data: flipped(data, 9),
    "gunzip": gzip.compress,
    "'second': the checkpoint is corrupt": lambda data: with_second_model(data, checkpoint=b"x"),
    "'second': the stream has an entry of format": lambda data: with_second_model(data, payloads=[b"\4"]),
    "parts do not agree": lambda data: with_second_model(data, strings={"meta": b""}),
    "does not know": lambda data: with_second_model(data, hashes={"meta": {}}, strings={}),
    "$.models[1].name": lambda data: with_second_model(data, name="a}:{b"),
    "table of contents": lambda data: with_second_model(data, name="default"),
}


def test_a_damaged_file_is_refused_before_any_write(store, snapshot, trained):
    snapshot("save")
    sound, before = snapshot.file.read_bytes(), dump(store)
    for message, damage in DAMAGE.items():
        snapshot.file.write_bytes(damage(sound))
        result = snapshot("restore", "--overwrite")
        assert result.code == 2
        assert message in result.err
    assert dump(store) == before


def test_settings_that_do_not_fit_are_refused(store, snapshot, trained, tmp_path):
    snapshot("save")
    store.flushall()
    (tmp_path / "theory.toml").write_text(THEORY.replace("paper", "default"))
    assert 'bonus is "theory"' in snapshot("restore", "--config", tmp_path / "theory.toml").err
    assert "unknown model 'ads'" in snapshot("restore", "--model", "ads").err
    assert store.dbsize() == 0


def test_a_declared_model_that_is_idle_is_not_called_unknown(snapshot, trained, tmp_path):
    (config := tmp_path / "logucb.toml").write_text("[models.idle]")
    alone = snapshot("save", "--config", config, "--model", "idle")
    assert (alone.code, snapshot.file.exists()) == (2, False)
    assert "holds nothing yet for 'idle'" in alone.err
    both = snapshot("save", "--config", config, "--model", "idle", "--model", "default")
    assert both.code == 0
    assert "default: 50 impressions" in both.out
    assert "idle: left out" in both.out
    assert "'idle' is not in the snapshot" in snapshot("restore", "--config", config, "--model", "idle").err
    assert "unknown model 'idel'" in snapshot("save", "--config", config, "--model", "idel").err


def test_a_snapshot_is_for_its_owner_alone_even_in_place_of_an_open_file(snapshot, trained):
    snapshot.file.touch()
    snapshot.file.chmod(0o666)
    assert snapshot("save").code == 0
    assert snapshot.file.stat().st_mode & 0o777 == 0o600


def test_a_failed_save_keeps_the_earlier_file(store, snapshot, trained, monkeypatch, tmp_path):
    assert "is not a snapshot" in logucb("snapshot", "save", trained, "--redis-url", store.url).err
    snapshot("save")
    sound = snapshot.file.read_bytes()

    def full(descriptor):
        raise OSError(28, os.strerror(28))

    with monkeypatch.context() as patch:
        patch.setattr(snapshot_file.os, "fsync", full)
        assert "No space left" in snapshot("save").err
    store.setrange(PREFIX + "checkpoint", 99, "damage")
    assert "corrupt" in snapshot("save").err
    assert snapshot("restore", "--overwrite").code == 0
    assert stored_counts(store.url) == totals(log_rows(50))
    store.flushall()
    assert "holds no model" in snapshot("save").err
    assert snapshot.file.read_bytes() == sound
    assert not list(tmp_path.glob("*.partial"))


def test_every_command_works_on_a_cluster_with_the_documented_acl(store, snapshot, trained, tmp_path):
    names = ["default", "one", "two", "three"]
    snapshot("save")
    time, (image,) = snapshot_file.read(snapshot.file)
    snapshot.file.write_bytes(Snapshot(time, [replace(image, name=name) for name in names]).to_bytes())
    with cluster(tmp_path / "redis", secure=True) as redis:
        flags = "--redis-url", redis.url
        assert logucb("snapshot", "restore", snapshot.file, *flags).code == 0
        assert sum(node.client.dbsize() > 0 for node in redis.nodes) > 1
        rows = log_rows(50) + log_rows(10, 1, 1_700_000_050)
        assert logucb("train", write_log(trained, rows), "--json", *flags).data["learned"] == 10
        with serve_in_thread(tmp_path, redis_url=redis.url) as server:
            assert server.counts() == totals(rows)
        assert logucb("snapshot", "save", snapshot.file, *flags).code == 0

        assert logucb("doctor", *flags).code == 0
        redis.nodes[2].client.config_set("maxmemory-policy", "allkeys-lru")
        findings = logucb("doctor", "--json", *flags).data["findings"]
        faults = [(item["subject"], item["check"]) for item in findings if item["level"] == "unsafe"]
        assert faults == [(f"master 127.0.0.1:{redis.nodes[2].port}", "eviction")]
        assert not any(node.client.acl_log() for node in redis.nodes)
        redis.nodes[1].kill()
        assert logucb("doctor", *flags).code == 1
        assert logucb("snapshot", "save", snapshot.file, *flags).code == 2
    assert {model.name for model in snapshot_file.read(snapshot.file).models} == set(names)


def test_registered_values_and_positions_come_back(store, serve, snapshot):
    def state(server):
        model = server.stub.GetModel(pb.GetModelRequest())
        listed = server.stub.ListArms(pb.ListArmsRequest()).arms
        return [arm.value for arm in listed], model.clicks, list(model.position_effects)

    with serve() as server:
        server.stub.UpsertArms(pb.UpsertArmsRequest(arms=[pb.Arm(id="a", value=2), pb.Arm(id="b", value=3)]))
        wait_until(lambda: store.exists(PREFIX + "checkpoint"), "a checkpoint")
        report(server, select(server, "", positions=2).ranking[1])
        before = state(server)
        assert snapshot("save").code == 0
    store.flushall()
    assert snapshot("restore").code == 0
    with serve() as server:
        assert state(server) == before
    assert (before[:2], len(before[2])) == (([2, 3], 1), 2)
