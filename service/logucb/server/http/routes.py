"""The HTTP route of each RPC. Bodies, answers and /openapi.json all follow from this and the contract."""

import re
from functools import cached_property
from typing import Any
from urllib.parse import unquote

from logucb.server.calls import UNARY, Rpc


class Route:
    """A name in braces is a request field. The others are in the body, or for GET and DELETE the query."""

    def __init__(self, method: str, path: str, rpc_name: str) -> None:
        self.method, self.path = method, path
        self.rpc: Rpc[Any] = {rpc.name: rpc for rpc in UNARY}[rpc_name]
        self.grpc_method = f"/{self.rpc.service.full_name}/{rpc_name}"
        self.has_body = method not in ("GET", "DELETE")
        self.path_fields = tuple(re.findall(r"{(\w+)}", path))

    def match(self, raw_path: str) -> dict[str, str] | None:
        """The fields that a path gives, if it is this route's. An arm's id may hold a slash, as %2F."""
        found = self._pattern.fullmatch(raw_path)
        return found and {
            name: unquote(text, errors="surrogateescape") for name, text in found.groupdict().items()
        }

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile(re.sub(r"{(\w+)}", r"(?P<\1>[^/]+)", self.path) + "/?")


ROUTES = [
    Route("POST", "/v1/select", "SelectArm"),
    Route("POST", "/v1/reward", "ReportReward"),
    Route("POST", "/v1/batch/select", "BatchSelectArm"),
    Route("POST", "/v1/batch/reward", "BatchReportReward"),
    Route("GET", "/v1/models", "ListModels"),
    Route("GET", "/v1/models/{model}", "GetModel"),
    Route("GET", "/v1/models/{model}/arms", "ListArms"),
    Route("POST", "/v1/models/{model}/arms", "UpsertArms"),
    Route("POST", "/v1/models/{model}/arms/retire", "RetireArms"),
    Route("POST", "/v1/models", "CreateModel"),
    Route("GET", "/v1/models/{model}/settings", "GetModelSettings"),
    Route("PATCH", "/v1/models/{model}", "UpdateModel"),
    Route("POST", "/v1/models/{model}/reset", "ResetModel"),
    Route("DELETE", "/v1/models/{model}", "DeleteModel"),
    Route("POST", "/v1/models/{model}/arms/{arm_id}/reset", "ResetArm"),
    Route("GET", "/v1/models/{model}/overview", "GetOverview"),
    Route("GET", "/v1/models/{model}/arm_records", "SearchArms"),
    Route("GET", "/v1/models/{model}/features", "GetFeatures"),
    Route("POST", "/v1/models/{model}/explain", "ExplainChoice"),
]
HEALTH_PATH, OPENAPI_PATH = "/healthz", "/openapi.json"
_FIXED = {(route.method, route.path): route for route in ROUTES if not route.path_fields}


def find(method: str, raw_path: str) -> tuple[Route, dict[str, str]] | None:
    """The route of a request, and the fields that its path gives."""
    if fixed := _FIXED.get((method, raw_path)):
        return fixed, {}
    for route in ROUTES:
        if route.method == method and (fields := route.match(raw_path)) is not None:
            return route, fields
    return None


def methods_of(raw_path: str) -> list[str]:
    return [route.method for route in ROUTES if route.match(raw_path) is not None]
