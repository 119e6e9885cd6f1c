"""One process's HTTP server: its sockets, the life of its connections, and its drain."""

import asyncio
import errno
import random
import socket
import time
from contextlib import suppress
from typing import cast

from aiohttp import web
from grpc import StatusCode

from logucb.config import ServerConfig
from logucb.errors import UserError
from logucb.server.access import Access
from logucb.server.admission import Admission
from logucb.server.calls import Calls
from logucb.server.http.api import Api
from logucb.server.http.browsers import BrowserRules
from logucb.server.http.errors import HttpError
from logucb.server.http.site import Site
from logucb.server.http.tls import RenewingContext
from logucb.server.ports import address

# Longer than load balancers keep an idle connection (up to 600 s), or they would reuse one that is closing.
_IDLE_TIMEOUT = 620.0
# In a drain, idle connections stay open this long, for requests that are already on their way.
_DRAIN_GRACE = 0.5
_POLL = 0.01
_BACKLOG, _READ_BUFFER = 2048, 64 << 10


class HttpListener:
    def __init__(self, config: ServerConfig, calls: Calls, admission: Admission, access: Access) -> None:
        self._config = config
        self._site = Site(Api(calls, admission, access), BrowserRules(config))
        self._tls = RenewingContext(access.certificates) if access.certificates() else None
        self._server = web.Server(self._respond)
        self._listeners: list[asyncio.Server] = []
        self._unanswered = 0

    async def start(self, port: int) -> None:
        loop, config = asyncio.get_running_loop(), self._config
        try:
            sockets = _bind(config.host, port, shared=config.workers > 1)
        except OSError as error:
            where = address(config.host, port)
            raise UserError(
                f"cannot listen on {where}: {error.strerror}; choose another --http-port"
            ) from None
        for bound in sockets:
            self._listeners.append(
                await loop.create_server(
                    lambda: _Connection(self._server, config.max_connection_age),
                    sock=bound,
                    ssl=self._tls,
                    backlog=_BACKLOG,
                )
            )

    async def drain(self) -> None:
        """Take no new connection, and close each open one after its next answer, or once it is idle."""
        self._site.draining = True
        for listener in self._listeners:
            listener.close()
        server, grace_ends = self._server, time.monotonic() + _DRAIN_GRACE
        with suppress(TimeoutError):
            async with asyncio.timeout(self._config.drain_timeout):
                while self._unanswered or (server.connections and time.monotonic() < grace_ends):
                    await asyncio.sleep(_POLL)
                server.pre_shutdown()
                await server.shutdown()
        for connection in server.connections:
            if connection.transport:
                connection.transport.abort()
        await server.shutdown(_POLL)

    async def _respond(self, request: web.BaseRequest) -> web.Response:
        self._unanswered += 1
        try:
            response = await self._site.respond(request)
        finally:
            self._unanswered -= 1
        # After a body that was not read, there is no telling where the next request begins.
        unread = not request.content.is_eof()
        if unread or self._site.draining or time.monotonic() > cast("_Connection", request.protocol).expires:
            response.force_close()
        return response


class _Connection(web.RequestHandler):
    def __init__(self, server: web.Server, max_age: float) -> None:
        super().__init__(
            server,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type,unused-ignore]
            keepalive_timeout=_IDLE_TIMEOUT,
            read_bufsize=_READ_BUFFER,
            auto_decompress=False,
        )
        # As in gRPC, the age varies so that clients do not all reconnect at once.
        self.expires = time.monotonic() + max_age * random.uniform(0.9, 1.1)

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """aiohttp would log what it cannot parse, with a traceback and perhaps a token."""
        if status != 400:
            return super().handle_error(request, status, exc, message)
        cause = "the request is not valid HTTP/1.1, or a line is over 8 KiB; gRPC has its own port"
        response = HttpError(StatusCode.INVALID_ARGUMENT, cause).response()
        response.force_close()
        return response


def _bind(host: str, port: int, shared: bool) -> list[socket.socket]:
    """A socket on each address of the host that this machine has. As in gRPC, "::" takes IPv4 too."""
    sockets: list[socket.socket] = []
    found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    for family, where in dict.fromkeys((entry[0], entry[4]) for entry in found):
        try:
            both = where[0] == "::"
            sockets.append(socket.create_server(where, family=family, reuse_port=shared, dualstack_ipv6=both))
        except OSError as error:
            if not sockets or error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                for bound in sockets:
                    bound.close()
                raise
    return sockets
