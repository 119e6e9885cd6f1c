"""A real Prometheus scrapes a live server under traffic, and answers the dashboard and the rules."""

import contextlib
import itertools
import json
import math
import re
import subprocess
import time
import urllib.parse
import urllib.request
from string import Template

import grpc
import numpy as np
import pytest
import yaml

from logucb import Client
from logucb.client import Query
from logucb.v1 import bandit_pb2
from tests.deploy.containers import DEPLOY, program
from tests.support.redis_servers import free_port, wait_until
from tests.support.server import serve_in_thread

DASHBOARD = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
VARIABLES = {"job": "logucb", "model": "default", "window": "1h", "__range": "6h", "__rate_interval": "1m"}
MODELS = '[models.default.challengers.greedy]\npolicy = "greedy"'


@contextlib.contextmanager
def prometheus(folder, target):
    """Run deploy/'s configuration at a quicker pace. Yield a function that calls the HTTP API."""
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "1s"}
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={address}"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(path, **parameters):
        with opener.open(f"http://{address}/api/v1/{path}?{urllib.parse.urlencode(parameters)}") as reply:
            return json.load(reply)["data"]

    def ready():
        with contextlib.suppress(OSError):
            return ask("rules")["groups"]

    with subprocess.Popen([program("prometheus"), *flags], cwd=folder) as process:
        try:
            wait_until(ready, "Prometheus to start", 60)
            yield ask
        finally:
            process.kill()


def send_traffic(server, client, rng):
    """Decisions and clicks, with one bad item and one bad call."""
    queries = [
        Query({"country": country}, ["a", "b", "c"]) for country in rng.choice(["FR", "DE"], 100).tolist()
    ]
    *decisions, _ = client.select_batch([*queries, Query({}, ["a"], model="missing")])
    client.report_batch([decision.id for decision in decisions if rng.random() < 0.05])
    with pytest.raises(grpc.RpcError):
        server.stub.SelectArm(bandit_pb2.SelectArmRequest(arm_ids=["a", "a"]))


def test_panels_do_not_overlap_and_use_declared_variables():
    cells = [
        cell
        for at in (panel["gridPos"] for panel in DASHBOARD["panels"])
        for cell in itertools.product(range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"]))
    ]
    assert len(set(cells)) == len(cells)
    assert max(cells)[0] < 24
    used = set(re.findall(r"\$\{?([a-z]\w*)", json.dumps(DASHBOARD)))
    assert used == {variable["name"] for variable in DASHBOARD["templating"]["list"]}


def test_every_query_returns_data_and_no_alert_stirs(tmp_path):
    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
    rng = np.random.default_rng(0)
    with (
        serve_in_thread(tmp_path, MODELS) as server,
        Client(server.address) as client,
        prometheus(tmp_path, urllib.parse.urlsplit(server.metrics_url).netloc) as ask,
    ):

        def has_data(query):
            samples = ask("query", query=Template(query).substitute(VARIABLES))["result"]
            return any(math.isfinite(float(sample["value"][1])) for sample in samples)

        rules = [rule for group in ask("rules")["groups"] for rule in group["rules"]]
        empty = queries + [rule["name"] for rule in rules if rule["type"] == "recording"]
        deadline = time.monotonic() + 60
        while empty and time.monotonic() < deadline:
            send_traffic(server, client, rng)
            time.sleep(0.5)
            empty = [query for query in empty if not has_data(query)]
        assert empty == []

        for variable in DASHBOARD["templating"]["list"]:
            if found := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
                series = {"match[]": Template(found[1]).substitute(VARIABLES)}
                assert VARIABLES[variable["name"]] in ask(f"label/{found[2]}/values", **series)
        assert {rule["health"] for group in ask("rules")["groups"] for rule in group["rules"]} == {"ok"}
        wait_until(lambda: ask("alerts")["alerts"] == [], "no alert to be pending", 5)
