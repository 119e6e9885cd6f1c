"""Holds the server to /openapi.json, and both to the contract and the manual."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import jsonschema
import openapi_spec_validator
import pytest

from logucb.server.http.routes import ROUTES
from logucb.wire.contract import SERVICES
from tests.support.http import call

ROOT = Path(__file__).parents[4]
TOML = "[models.default.challengers.bold]\nfloor = 0.3"


class Described:
    """Calls a server, and checks each request and answer against the server's own document."""

    def __init__(self, server):
        self.server, self.document = server, call(server, "/openapi.json").json
        # The document lets later releases add fields to answers. Today's must all be in it.
        self.components = json.loads(json.dumps(self.document["components"]))
        for schema in self.components["schemas"].values():
            if "properties" in schema:
                schema["additionalProperties"] = False

    def faults(self, part, value):
        schema = part["content"]["application/json"]["schema"] | {"components": self.components}
        return [fault.message for fault in jsonschema.Draft202012Validator(schema).iter_errors(value)]

    def call(self, path, *body, query="", model="default", method=None, status=200, valid=True):
        method = method or ("post" if body else "get")
        operation = self.document["paths"][path][method]
        named = {item["name"] for item in operation.get("parameters", [])}
        assert set(re.findall(r"(\w+)=", query) + re.findall(r"{(\w+)}", path)) <= named
        if body:
            assert bool(self.faults(operation["requestBody"], *body)) != valid
        url = re.sub(r"{\w+}", model, path) + query
        answer = call(self.server, url, *body, method=method.upper())
        assert status in (None, answer.status), answer.body
        assert answer.headers["Content-Type"] == "application/json"
        assert self.faults(operation["responses"][str(answer.status)], answer.json) == []
        return answer


@pytest.fixture(scope="module")
def described(shared):
    return Described(shared)


def test_the_document_is_valid_and_has_every_rpc_but_the_stream(described):
    openapi_spec_validator.validate(described.document)
    named = [item["operationId"] for path in described.document["paths"].values() for item in path.values()]
    unary = [method.name for each in SERVICES for method in each.methods if not method.client_streaming]
    assert sorted(named) == sorted([*unary, "CheckHealth"])
    for name, schema in described.document["components"]["schemas"].items():
        parts = [schema, *(schema.get("properties", {}).values() if name != "Error" else ())]
        assert all(part["description"] for part in parts), name


def test_every_operation_answers_as_described_and_takes_the_described_fields(described):
    for path, operations in described.document["paths"].items():
        for method, operation in operations.items():
            options = {"method": method, "model": "gone"}
            if "requestBody" not in operation:
                assert described.call(path, status=None, **options).status in (200, 400, 404)
                continue
            reference = operation["requestBody"]["content"]["application/json"]["schema"]["$ref"]
            fields = described.components["schemas"][reference.rpartition("/")[2]]["properties"]
            body = {name: schema.get("default") for name, schema in fields.items()}
            answer = described.call(path, body, status=None, **options)
            assert answer.status == 200 or "unknown field" not in answer.error[1]
            answer = described.call(path, body | {"extra": 1}, status=400, valid=False, **options)
            assert "unknown field 'extra'" in answer.error[1]


def test_full_requests_and_answers_fit_their_schemas(serve):
    with serve(TOML, http_port=0) as server:
        ask = Described(server).call
        ask("/v1/models/{model}", query="?top_arms=2")
        arms = [1, "b", {"id": 3, "features": {"k": ["x", "y"], "n": 1}, "value": 2.5}]
        ask("/v1/models/{model}/arms", {"arms": arms})
        ask("/v1/models/{model}/arms", {"arms": {"d": [1, True], "e": None}})
        choices = [
            {"context": {"user": {"plan": "free"}}, "arms": arms, "explain": True, "request_id": "r"},
            {"context": [0.5, 1], "served": {"arm_id": 1, "probability": 0.5}, "deferred": True},
            {"positions": 2, "excluded_arm_ids": [1], "explain": True},
            {"arm_ids": [1, "b"], "arm_vectors": [[1, 2], [3, 4]], "arm_values": [1, 0], "dry_run": True},
            {"arm_ids": ["b"], "arm_vectors": "AACAPwAAAEA=", "served_ranking": [{"arm_id": "b"}]},
        ]
        ids = [ask("/v1/select", choice).json["id"] for choice in choices]
        ask("/v1/reward", {"id": ids[0]})
        assert ask("/v1/batch/select", {"requests": [*choices, {"model": "gone"}]}).json["errors"]
        assert ask("/v1/batch/reward", {"requests": [{"id": ids[1]}, {"id": "x"}]}).json["errors"]
        model = ask("/v1/models/{model}", query="?top_arms=2").json
        assert all(model[part] for part in ("top_arms", "shadow", "challengers", "decision_log"))
        assert type(model["impressions"]) is type(model["top_arms"][0]["clicks"]) is int
        assert len(ask("/v1/models/{model}/arms", query="?page_size=4").json["arms"]) == 4
        ask("/v1/models/{model}/arms/retire", {"arm_ids": [1, "b"]})
        for wrong in ({"arms": []}, {"arms": [{}]}, {"arms": [None]}, {"context": 1}, {"positions": -1}):
            ask("/v1/select", wrong, status=400, valid=False)
        ask("/v1/reward", {"id": ids[0], "click": None}, status=400, valid=False)


def test_the_manual_lists_every_route():
    page = (ROOT / "docs/reference/http.md").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^\| `(\w+) (/\S+)` \| `(\w+)`", page)
    assert sorted(listed) == sorted((route.method, route.path, route.rpc.name) for route in ROUTES)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize("page", ["README.md", "docs/guides/http.md"])
def test_the_manuals_curl_commands_work(server, page):
    blocks = re.findall(r"(?s)```sh\n(curl .*?)```", (ROOT / page).read_text(encoding="utf-8"))
    answer = {}
    for command in re.split(r"(?m)^curl ", "".join(blocks))[1:]:
        command = command.replace("http://127.0.0.1:8080", server.http_url)
        assert command.lstrip("'").startswith(server.http_url)
        if "/v1/reward" in command:
            command = re.sub(r'(?<="id": ")[^"]*', answer["id"], command)
        answer = json.loads(subprocess.check_output(f"curl -fsS --noproxy '*' {command}", shell=True))
        assert not answer.get("errors")
    assert server.counts()[1] == 1
