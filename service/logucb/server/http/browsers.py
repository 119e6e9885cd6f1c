"""Keeps other sites' pages out: the check of the Host header, and CORS for the origins that are let in."""

import logging
import re
from functools import lru_cache

from aiohttp import web
from grpc import StatusCode

from logucb.addresses import is_loopback
from logucb.config import ServerConfig
from logucb.engine.errors import quoted
from logucb.server.http.errors import HttpError

_log = logging.getLogger(__name__)


class BrowserRules:
    def __init__(self, config: ServerConfig) -> None:
        self._hosts = frozenset(host.rstrip(".") for host in config.http_hosts)
        self._checks_host = bool(self._hosts) or is_loopback(config.host)
        self._origins = frozenset(config.cors_origins)
        if "*" in self._origins:
            _log.warning("cors_origins has *, so any web page may call this server from a visitor's browser")

    def check_host(self, request: web.BaseRequest) -> None:
        """A page can point its own name at 127.0.0.1, and would then count as this server's own."""
        host = request.headers.get("Host")
        if self._checks_host and host is not None and not _is_allowed(host, self._hosts):
            message = f"Host is {quoted(host)}, which is not this server's; --http-hosts names those that are"
            raise HttpError(StatusCode.PERMISSION_DENIED, message)

    def preflight(self, request: web.BaseRequest, allowed: str) -> web.Response:
        """The answer to OPTIONS, which a browser sends, with no token, before a call from another origin."""
        headers = {"Allow": allowed}
        if "Access-Control-Request-Method" in request.headers:
            if not self._allowed_origin(request):
                origin = quoted(request.headers.get("Origin", ""))
                raise HttpError(
                    StatusCode.PERMISSION_DENIED, f"Origin is {origin}, which is not in --cors-origins"
                )
            headers |= {
                "Access-Control-Allow-Methods": allowed,
                "Access-Control-Allow-Headers": "Authorization, Content-Type, Content-Encoding",
                "Access-Control-Max-Age": "600",
            }
        return web.Response(status=204, headers=headers)

    def add_cors(self, request: web.BaseRequest, response: web.Response) -> None:
        """Let an allowed origin read the answer, be it an error."""
        if self._origins:
            response.headers["Vary"] = "Origin"
            if origin := self._allowed_origin(request):
                response.headers["Access-Control-Allow-Origin"] = origin
                response.headers["Access-Control-Expose-Headers"] = "Retry-After"

    def _allowed_origin(self, request: web.BaseRequest) -> str | None:
        origin = request.headers.get("Origin")
        return "*" if "*" in self._origins else origin if origin in self._origins else None


@lru_cache(maxsize=64)
def _is_allowed(host: str, names: frozenset[str]) -> bool:
    """Any port will do, as a tunnel or a container may have changed it."""
    name = re.sub(r":\d*$", "", host.lower()).rstrip(".")
    return is_loopback(name) or name in names
