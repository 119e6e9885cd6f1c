"""One process's servers over its own engine: gRPC, with health and reflection, and HTTP if it is on."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from logucb.config import Config
from logucb.engine.engine import Engine, open_engine
from logucb.errors import UserError
from logucb.server.access import Access
from logucb.server.admission import Admission
from logucb.server.backlog import counted_server
from logucb.server.calls import Calls
from logucb.server.handlers import Handlers
from logucb.server.ports import address
from logucb.wire import contract, limits

_UNTAKEN_CALLS = 16_384
# Room beyond what `Admission` lets in, for open streams, health checks and calls that are being refused.
_OTHER_CALLS = 1024


@asynccontextmanager
async def listening(config: Config, redis_url: str, port: int, access: Access) -> AsyncIterator[Engine]:
    """Load the models and serve on ports that `reserved_port` holds. On exit, drain."""
    async with open_engine(config, redis_url) as engine:
        server, open_calls = counted_server(
            interceptors=access.interceptors,
            options=_options(config),
            maximum_concurrent_rpcs=2 * config.server.max_pending + _OTHER_CALLS,
        )
        admission = Admission(config.server.max_pending, open_calls)
        calls = Calls(engine)
        handlers = Handlers(calls, admission)
        handlers.add_to(server)
        # Health says nothing of Redis: in an outage every replica would leave the load balancer at once,
        # though each can still answer.
        status = _Health(admission)
        services = [service.full_name for service in contract.SERVICES]
        for name in services:
            await status.set(name, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(status, server)
        names = *services, health.SERVICE_NAME, reflection.SERVICE_NAME
        reflection.enable_server_reflection(names, server)
        where = address(config.server.host, port)
        try:
            access.add_port(server, where)
        except RuntimeError:
            raise UserError(f"cannot listen on {where}; choose another --port") from None
        await server.start()

        async def drain_grpc() -> None:
            await status.enter_graceful_shutdown()
            handlers.drain()
            await server.stop(config.server.drain_timeout)

        drains = [drain_grpc]
        try:
            if config.server.http_port is not None:
                # A server that speaks only gRPC does not pay for importing aiohttp.
                from logucb.server.http.listener import HttpListener

                http = HttpListener(config.server, calls, admission, access)
                drains.append(http.drain)
                await http.start(int(config.server.http_port))
            yield engine
        finally:
            await asyncio.gather(*(drain() for drain in drains))


class _Health(health.aio.HealthServicer):  # type: ignore[name-defined,misc,unused-ignore]
    def __init__(self, admission: Admission) -> None:
        super().__init__()
        self._admission = admission

    async def Watch(self, request: Any, context: Any) -> None:
        with self._admission.stream():
            await super().Watch(request, context)


def _options(config: Config) -> list[tuple[str, int]]:
    return [
        ("grpc.so_reuseport", int(config.server.workers > 1)),
        ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
        ("grpc.max_connection_age_ms", round(1000 * config.server.max_connection_age)),
        # Calls wait inside gRPC until this process takes them in or refuses them. Each then holds 16 KiB at
        # most, as its window does not grow. Past this count, gRPC cancels calls.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", 16 << 10),
        ("grpc.server.max_pending_requests", _UNTAKEN_CALLS),
        ("grpc.server.max_pending_requests_hard_limit", _UNTAKEN_CALLS),
        # Clients may send keepalive pings, even when idle, without being cut off for it.
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.min_ping_interval_without_data_ms", 5000),
    ]
