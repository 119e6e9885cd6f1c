"""The manifests: their schemas, their references to each other, and the processes that they describe."""

import contextlib
import copy
import re

import grpc
import kubernetes_validate
import pytest
import yaml
from grpc_health.v1 import health_pb2, health_pb2_grpc

from logucb.client import AccessDeniedError, Client, Tls
from logucb.v1 import bandit_pb2, bandit_pb2_grpc
from tests.deploy.containers import DEPLOY, Container, instructions
from tests.support.certificates import make_certificates
from tests.support.http import call
from tests.support.redis_servers import wait_until

BASE = DEPLOY / "kubernetes/base"
KUSTOMIZATION = yaml.safe_load((BASE / "kustomization.yaml").read_text())
OBJECTS = {
    (item["kind"], item["metadata"]["name"]): item
    for file in KUSTOMIZATION["resources"]
    for item in yaml.safe_load_all((BASE / file).read_text())
}
DEPLOYMENT, REDIS = OBJECTS["Deployment", "logucb"], OBJECTS["StatefulSet", "logucb-redis"]
PROBES = ("startupProbe", "readinessProbe", "livenessProbe")
# The keys that the documented command creates.
SECRET = {
    key: f"{key}-0123456789abcdef"
    for key in re.findall(r"--from-literal=([\w-]+)=", (DEPLOY.parent / "docs/guides/deploy.md").read_text())
}


def with_tls():
    """The Deployment after the overlay's JSON Patch."""
    deployment = copy.deepcopy(DEPLOYMENT)
    for step in yaml.safe_load((DEPLOY / "kubernetes/tls/patch.yaml").read_text()):
        *parents, last = step["path"].split("/")[1:]
        node = deployment
        for key in parents:
            node = node[int(key) if key.isdigit() else key]
        if step["op"] == "remove":
            del node[last]
        elif last == "-":
            node.append(step["value"])
        else:
            node[last] = step["value"]
    return deployment


def pod(workload):
    return workload["spec"]["template"]["spec"]


def spec(workload):
    return pod(workload)["containers"][0]


def container(workload, **volumes):
    """As the kubelet would start it, with these folders as its volumes."""
    environment = {}

    def expand(text):
        return re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], text)

    for variable in spec(workload)["env"]:
        secret = variable.get("valueFrom", {}).get("secretKeyRef")
        environment[variable["name"]] = SECRET[secret["key"]] if secret else expand(variable["value"])
    if "command" in spec(workload):
        return Container(list(map(expand, spec(workload)["command"])), environment)
    places = {
        m["mountPath"]: volumes[m["name"]] for m in spec(workload)["volumeMounts"] if m["name"] in volumes
    }
    return Container.of_image(spec(workload).get("args"), environment).moved(places)


@pytest.fixture
def redis(tmp_path):
    with container(REDIS).redis(tmp_path, spec(REDIS)["readinessProbe"]["exec"]["command"]) as address:
        yield {f"logucb-redis:{OBJECTS['Service', 'logucb-redis']['spec']['ports'][0]['port']}": address}


@pytest.mark.parametrize("version", ["1.27", "1.37"])
def test_every_object_fits_its_schema(version):
    for item in [*OBJECTS.values(), with_tls()]:
        assert kubernetes_validate.validate(item, version, strict=True) == version
    misspelt = copy.deepcopy(DEPLOYMENT)
    spec(misspelt)["readinessProbe"]["periodSecond"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(misspelt, version, strict=True)


def test_a_rollout_waits_for_clients_to_find_a_new_pod_and_for_a_bad_one_to_fail():
    probe, between_grpc_lookups = spec(DEPLOYMENT)["readinessProbe"], 30
    time_to_fail = probe["periodSeconds"] * probe.get("failureThreshold", 3) + probe["timeoutSeconds"]
    assert DEPLOYMENT["spec"]["minReadySeconds"] > max(between_grpc_lookups, time_to_fail)


def test_selectors_ports_users_and_times_agree():
    assert {file.name for file in BASE.glob("*.yaml")} == {"kustomization.yaml", *KUSTOMIZATION["resources"]}
    for (kind, name), item in OBJECTS.items():
        workload = REDIS if name == "logucb-redis" else DEPLOYMENT
        if kind == "HorizontalPodAutoscaler":
            assert OBJECTS[tuple(map(item["spec"]["scaleTargetRef"].get, ("kind", "name")))] is workload
            continue
        selector = item["spec"].get("selector") or item["spec"]["podSelector"]
        assert selector.get("matchLabels", selector) == workload["spec"]["template"]["metadata"]["labels"]
        for port in item["spec"].get("ports", []):
            # A headless service does not translate ports.
            assert {"name": port["targetPort"], "containerPort": port["port"]} in spec(workload)["ports"]

    server = container(DEPLOYMENT, config=BASE).config().server
    ports = {port["name"]: port["containerPort"] for port in spec(DEPLOYMENT)["ports"]}
    assert ports == {"grpc": server.port, "http": server.http_port, "metrics": server.metrics_port}
    assert all(spec(DEPLOYMENT)[probe]["grpc"] == {"port": server.port} for probe in PROBES)
    assert all(spec(with_tls())[probe]["tcpSocket"] == {"port": server.port} for probe in PROBES)
    assert not any("grpc" in spec(with_tls())[probe] for probe in PROBES)
    pause = int(spec(DEPLOYMENT)["lifecycle"]["preStop"]["exec"]["command"][1])
    assert pause + server.drain_timeout < pod(DEPLOYMENT)["terminationGracePeriodSeconds"]
    assert instructions("USER") == ["{runAsUser}:{runAsGroup}".format(**pod(DEPLOYMENT)["securityContext"])]


def test_two_pods_pass_their_probes_and_share_one_channel_call_by_call(tmp_path, redis):
    with contextlib.ExitStack() as stack:
        replica = container(DEPLOYMENT, config=BASE).moved(redis)
        pods = [stack.enter_context(replica.serve(tmp_path)) for _ in range(2)]
        for server in pods:
            answer = health_pb2_grpc.HealthStub(server.new_channel()).Check(health_pb2.HealthCheckRequest())
            assert answer.status == health_pb2.HealthCheckResponse.SERVING

        # A list of addresses is what the headless service's name resolves to.
        policy = re.search(
            r'\{"loadBalancingConfig".*\}', (DEPLOY.parent / "docs/guides/deploy.md").read_text()
        )[0]
        options = [("grpc.service_config", policy), ("grpc.enable_http_proxy", 0)]
        channel = grpc.insecure_channel(f"ipv4:{pods[0].address},{pods[1].address}", options)
        stub = bandit_pb2_grpc.BanditServiceStub(stack.enter_context(channel))
        token = [("authorization", f"Bearer {SECRET['serving-tokens']}")]
        for _ in range(100):
            assert stub.SelectArm(bandit_pb2.SelectArmRequest(arm_ids=["a"]), metadata=token).recorded
        wait_until(lambda: all(server.metric("decisions_total") > 25 for server in pods), "an even spread", 5)
        assert stub.GetModel(bandit_pb2.GetModelRequest(), metadata=token).impressions == 100
        assert call(pods[0], "/v1/models/default", token=SECRET["serving-tokens"]).json["impressions"] == 100


def test_a_pod_of_the_tls_overlay_serves_with_both_scopes(tmp_path, redis):
    files = make_certificates(tmp_path / "tls")
    files.server_cert.rename(tmp_path / "tls/tls.crt")
    files.server_key.rename(tmp_path / "tls/tls.key")
    with container(with_tls(), config=BASE, tls=tmp_path / "tls").moved(redis).serve(tmp_path) as server:
        with Client(server.address, tls=Tls(files.ca), token=SECRET["admin-tokens"]) as admin:
            admin.upsert_arms({"a": None})
        with Client(server.address, tls=Tls(files.ca), token=SECRET["serving-tokens"]) as client:
            assert client.select({}).recorded
            with pytest.raises(AccessDeniedError):
                client.retire_arms(["a"])
