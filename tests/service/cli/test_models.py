"""`logucb models`, and what the other commands make of its changes."""

import io
import json
import re
import shlex
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from logucb.store.embedded import EmbeddedStore
from tests.support.commands import log_rows, logucb, stored_counts, totals, write_log
from tests.support.models import names, status
from tests.support.redis_servers import wait_until
from tests.support.requests import report, select, teach
from tests.support.server import serve_in_thread

GUIDE = (Path(__file__).parents[3] / "docs/guides/models.md").read_text(encoding="utf-8")


@pytest.fixture
def models(server):
    return lambda line: logucb("models", *shlex.split(line), "--address", server.address)


def test_the_guides_examples_work(models, server, monkeypatch):
    # The challengers' process is slow to start, and has a test of its own.
    monkeypatch.setattr("logucb.engine.shadow.runner._Process.follow", lambda *_: _nothing())
    for line in re.findall(r"(?m)^logucb models (.*?)(?: +#.*)?$", GUIDE):
        result = models(line)
        assert (result.code, result.err) == (0, ""), line
        if line == "list":
            assert result.out in GUIDE
    (example,) = re.findall(r"(?s)```python\n(.*?)```", GUIDE)
    exec(example.replace("127.0.0.1:50051", server.address), {})
    assert names(server) == ["default"]


async def _nothing():
    pass


def test_values_are_read_as_in_a_file_with_or_without_their_quotes(models):
    made = models(
        """create ads floor=0.1 half_life=7d detect_changes=false 'tags=["a b"]' ignore=[x,y] --json"""
    )
    expected = {
        "floor": 0.1,
        "half_life": "7d",
        "detect_changes": False,
        "tags": ["a b"],
        "ignore": ["x", "y"],
    }
    assert made.data["settings"] == expected
    assert models("list --json").data["models"][0] == made.data
    for line, cause in [
        ("create b floor", "NAME=VALUE"),
        ("create b =1", "not the name"),
        ("create b floor=1 floor=0", "twice"),
        ("create b floor=1 floor.x=0", "twice"),
        ("create b floor=2026-01-01", "floor is '2026-01-01'"),
        ("create ads", "exists already"),
        ("update ads --unset flor", "did you mean floor"),
        ("update ads floor=0 --use-file", "either"),
        ("reset-arm gone a", "'gone' is unknown"),
    ]:
        result = models(line)
        assert (result.code, cause in result.err) == (2, True), (line, result.err)


def test_reset_and_delete_need_the_name_from_a_flag_or_a_terminal(models, server, monkeypatch):
    def type_in(text, terminal=True):
        monkeypatch.setattr("sys.stdin", stdin := io.StringIO(text))
        stdin.isatty = lambda: terminal

    teach(server, 3, 1)
    for action in ("reset", "delete"):
        type_in("default\n", terminal=False)
        assert "add --confirm default" in models(f"{action} default").err
        assert models(f"{action} default --confirm other").code == 2
        type_in("y\n")
        assert models(f"{action} default").code == 2
    assert server.counts() == (3, 1)
    type_in("default\n")
    assert models("reset default").code == 0
    assert server.counts() == (0, 0)


def test_a_snapshot_carries_settings_resets_and_deletes_to_another_store(models, server, store, tmp_path):
    models("create ads policy=thompson reward_window=2h")
    teach(server, 20, 2, model="ads")
    models("reset-arm ads a")
    teach(server, 5, 1, model="ads")
    models("delete default --confirm default")
    file = tmp_path / "models.snapshot"
    assert "default: deleted" in logucb("snapshot", "save", file, "--redis-url", store.url).out
    assert file.read_bytes()[8] == 2, "an older release would drop the settings"

    with EmbeddedStore(tmp_path / "other") as other, serve_in_thread(tmp_path, redis_url=other.url) as there:
        assert logucb("snapshot", "restore", file, "--redis-url", other.url).code == 0
        wait_until(lambda: names(there) == ["ads"], "the restored models")
        found = status(there, "ads", top_arms=1)
        assert (found.policy, found.reward_window_seconds, found.impressions) == ("thompson", 7200, 25)
        assert found.top_arms[0].impressions == 5

    models("delete ads --confirm ads")
    assert logucb("snapshot", "restore", file, "--redis-url", store.url).code == 0, "it undoes a delete"
    assert server.counts("ads") == (25, 3)
    models("reset ads policy=greedy --confirm ads")
    assert logucb("snapshot", "restore", file, "--overwrite", "--redis-url", store.url).code == 0
    wait_until(lambda: status(server, "ads").policy == "thompson", "the snapshot's settings")
    assert server.counts("ads") == (25, 3)


def test_status_and_doctor_use_the_stored_settings(models, server, store, tmp_path):
    (file := tmp_path / "file.toml").write_text("[models.shop]\nfloor = 0.2\n[models.old]")
    for line in (
        "create ads policy=thompson",
        "create shop floor=0.1",
        "create old",
        "delete old --confirm old",
    ):
        models(line)
    flags = "--json", "--redis-url", store.url, "--config", file
    found = logucb("status", *flags).data["models"]
    assert {name: (model["policy"], model["configured"]) for name, model in found.items()} == {
        "ads": ("thompson", True),
        "default": ("logucb2", True),
        "shop": ("logucb2", True),
    }
    findings = [f for f in logucb("doctor", *flags).data["findings"] if f["subject"].startswith("model")]
    (warning,) = [finding for finding in findings if finding["level"] != "ok"]
    assert (warning["subject"], "--use-file" in warning["message"]) == ("model shop", True)
    log = write_log(tmp_path / "log.csv", log_rows(5))
    for command in (["train", log], ["export"]):
        assert "'old' is deleted" in logucb(*command, "--model", "old", *flags[1:]).err


def test_a_train_that_a_reset_overtakes_stops_and_teaches_the_new_state_nothing(
    models, server, store, tmp_path, monkeypatch
):
    def reset_while_learning(_, stage, *counts):
        if stage == "learning":
            with ThreadPoolExecutor() as thread:
                thread.submit(models, "reset default --confirm default").result()

    monkeypatch.setattr("logucb.cli.log_options.show_progress", reset_while_learning)
    result = logucb("train", write_log(tmp_path / "log.csv", log_rows(600)), "--redis-url", store.url)
    assert (result.code, result.err) == (2, "logucb: error: model 'default' was reset or deleted meanwhile\n")
    assert server.counts() == (0, 0)


def test_an_export_spans_a_reset_and_train_then_teaches_all_that_was_dropped(models, server, store, tmp_path):
    flags, rows = ("--model", "ads", "--redis-url", store.url), log_rows(30)
    models("create ads reward_window=1s")
    log = write_log(tmp_path / "log.csv", rows)
    assert logucb("train", log, "--json", *flags).data["learned"] == 30
    before = [select(server, model="ads") for _ in range(3)]
    models("reset ads --confirm ads")
    after = select(server, model="ads")
    assert [report(server, decision) for decision in (before[0], after)] == [False, False]
    assert server.counts("ads") == (1, 1)

    time.sleep(1.05)
    export = tmp_path / "export.jsonl"
    assert logucb("export", "-o", export, *flags).code == 0
    exported = [(row["id"], bool(row["click"])) for row in map(json.loads, export.read_text().splitlines())]
    assert exported == [(each.id, each in (before[0], after)) for each in (*before, after)]
    taught = logucb("train", export, "--json", *flags).data
    assert (taught["learned"], taught["own"]) == (3, 1)
    assert logucb("train", log, "--json", *flags).data["learned"] == 30
    assert stored_counts(store.url, model="ads") == (34, totals(rows)[1] + 2)
