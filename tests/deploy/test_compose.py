"""The Dockerfile and the Compose file."""

import json
import os
import subprocess
import sys
from importlib import resources
from urllib.parse import urlsplit

import jsonschema
import pytest
import yaml

from logucb import Client
from logucb.errors import UserError
from tests.deploy.containers import DEPLOY, ROOT, Container, instructions
from tests.support.http import call

COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]


def mounts(service):
    """The files and folders of deploy/ that a service is given, by their place in its container."""
    pairs = [volume.split(":") for volume in SERVICES[service]["volumes"] if volume.startswith(".")]
    return {place: DEPLOY / source for source, place, _ in pairs}


def test_the_file_fits_the_compose_schema():
    schema = resources.files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json"
    jsonschema.validate(COMPOSE, json.loads(schema.read_text()))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"services": {"logucb": {"imgae": "logucb"}}}, json.loads(schema.read_text()))


def test_what_is_mounted_exists_and_what_is_published_is_on_loopback():
    for name, service in SERVICES.items():
        assert all(source.exists() for source in mounts(name).values())
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_grafana_finds_prometheus_and_the_dashboard():
    source = yaml.safe_load((DEPLOY / "grafana/datasource.yaml").read_text())["datasources"][0]
    provider = yaml.safe_load((DEPLOY / "grafana/provider.yaml").read_text())["providers"][0]
    url = urlsplit(source["url"])
    assert SERVICES[url.hostname]["ports"][0].endswith(f":{url.port}")
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert mounts("grafana")[home] == DEPLOY / "grafana/dashboard.json"
    assert os.path.dirname(home) == provider["options"]["path"]


def test_the_builder_is_sent_just_what_the_dockerfile_copies():
    copied = {path for line in instructions("COPY") if "--from" not in line for path in line.split()[:-1]}
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in lines
    assert {line[1:] for line in lines if line.startswith("!")} == copied
    assert all((ROOT / path).exists() for path in copied)


def test_the_image_refuses_to_serve_unprotected_unless_told():
    with pytest.raises(UserError, match="--allow-insecure"):
        Container.of_image([], {}).config()


def test_the_stack_serves_and_its_health_check_tells_when(tmp_path):
    store = SERVICES["redis"]
    container = Container.of_image([], SERVICES["logucb"]["environment"]).moved(mounts("logucb"))
    server = container.config().server
    published = [int(port.rpartition(":")[2]) for port in SERVICES["logucb"]["ports"]]
    assert published == [server.port, server.http_port]
    assert instructions("EXPOSE") == [f"{server.port} {server.http_port} {server.metrics_port}"]
    assert server.http_hosts, "a server on 0.0.0.0 would accept any Host"
    scrape = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"][0]
    assert scrape["static_configs"][0]["targets"] == [f"logucb:{server.metrics_port}"]

    def healthy(address):
        _, *arguments = json.loads(instructions("HEALTHCHECK")[0].partition(" CMD ")[2])
        environment = os.environ | {"LOGUCB_PORT": address.rpartition(":")[2]}
        return subprocess.run([sys.executable, *arguments], env=environment).returncode == 0

    with (
        Container(store["command"], {}).redis(tmp_path, store["healthcheck"]["test"][1:]) as redis,
        container.moved({"redis:6379": redis}).serve(tmp_path) as process,
        Client(process.address) as client,
    ):
        client.report(client.select({"country": "FR"}, ["a", "b"]).id)
        assert process.counts() == (1, 1)
        assert call(process, "/v1/models/default", headers={"Host": "logucb:8080"}).json["clicks"] == 1
        assert healthy(process.address)
        environment = os.environ | container.moved({"redis:6379": redis}).environment
        assert subprocess.run([sys.executable, "-m", "logucb", "doctor"], env=environment).returncode == 0
        assert process.terminate() == 0
        assert not healthy(process.address)
