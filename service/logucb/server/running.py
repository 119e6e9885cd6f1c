"""A whole service: its store, its workers and its /metrics."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from logucb.config import Config
from logucb.engine.shadow.runner import challengers_running
from logucb.metrics.exporter import exporting
from logucb.metrics.measurements import Snapshot
from logucb.server.access import Access
from logucb.server.listener import listening
from logucb.server.pool import Pool, worker_metrics, worker_pool
from logucb.server.ports import address, reserved_http_port, reserved_port
from logucb.store.embedded import EmbeddedStore
from logucb.store.evictions import EvictionWatch, watching_evictions

_SCRAPE_TIMEOUT = 10.0


async def _nothing() -> None:
    """An `Endpoint` that is made by hand has no files to read."""


@dataclass(frozen=True)
class Endpoint:
    """Where a running service is."""

    address: str
    """For gRPC, as host:port."""
    metrics_url: str
    redis_url: str
    reload: Callable[[], Awaitable[None]] = field(default=_nothing, repr=False, compare=False)
    """Reads the files of certificates and tokens again."""
    http_url: str | None = None
    """Such as "http://127.0.0.1:8080", if HTTP is on."""


@asynccontextmanager
async def running(config: Config) -> AsyncIterator[Endpoint]:
    """Serve for as long as the context lasts, and then drain.

    With one worker, this event loop serves. A start that a user can put right raises `UserError`, or
    `SettingsError` or `StateError` for what is stored.
    """
    server, loop = config.server, asyncio.get_running_loop()
    config.security.check_host(server.host)
    source: Callable[[], Coroutine[Any, Any, Snapshot]] | None = None
    evictions: EvictionWatch | None = None
    pool: Pool | None = None
    security, access = config.security, Access(config.security)

    async def reload() -> None:
        nonlocal security
        security = await asyncio.to_thread(security.reloaded)
        access.update(security)
        if pool:
            await pool.update(security)

    def scrape() -> Snapshot:
        found = asyncio.run_coroutine_threadsafe(source(), loop).result(_SCRAPE_TIMEOUT) if source else {}
        return found | {("evicted_keys_total",): np.array([float(evictions.evicted if evictions else 0)])}

    async with AsyncExitStack() as stack:
        # The ports come first, so that a taken one is reported before anything is made on disk.
        port = stack.enter_context(reserved_port(server.host, server.port))
        metrics_host = server.metrics_host or server.host
        metrics_port = stack.enter_context(exporting(metrics_host, server.metrics_port, scrape))
        http_url = None
        if server.http_port is not None:
            http_port = stack.enter_context(reserved_http_port(server.host, server.http_port, port))
            config = replace(config, server=replace(server, http_port=http_port))
            http_url = f"{'https' if security.tls_cert else 'http'}://{address(server.host, http_port)}"
        url = server.redis_url or stack.enter_context(EmbeddedStore(server.data_dir)).url
        await stack.enter_async_context(challengers_running(config, url))
        if server.workers > 1:
            pool = await stack.enter_async_context(worker_pool(config, url, port))
            source = pool.metrics
        else:
            engine = await stack.enter_async_context(listening(config, url, port, access))

            async def own_snapshot() -> Snapshot:
                return engine.snapshot() | worker_metrics(1, 0)

            source = own_snapshot
        if server.redis_url:
            evictions = await stack.enter_async_context(watching_evictions(url, server.store_timeout))
        metrics_url = f"http://{address(metrics_host, metrics_port)}/metrics"
        yield Endpoint(address(server.host, port), metrics_url, url, reload, http_url)
