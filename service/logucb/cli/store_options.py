"""The flags of every command that goes straight to the store. They mean what they mean to `serve`."""

import argparse
import asyncio
import os
import sys
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import TypeVar

from logucb.config import Config, ServerConfig, load_config
from logucb.store.connection import RedisClient, connect, reaches_replica
from logucb.store.embedded import attached_store
from logucb.store.model_store import SupersededError
from logucb.store.scripts import StoreError, translating
from logucb.store.urls import redact

T = TypeVar("T")

# These commands move whole models, and no request waits for them.
_SHORTEST_TIMEOUT = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reaching the store", "Give these, or their LOGUCB_* variables, as you give them to `logucb serve`."
    ).add_argument
    add("--config", metavar="FILE", help="the service's TOML file")
    add("--data-dir", metavar="DIR", help=f"the embedded store's folder (default: {ServerConfig.data_dir})")
    add("--redis-url", metavar="URL", help="a Redis to use in place of the embedded store")


def read_config(args: argparse.Namespace, *, as_stored: bool = False) -> Config:
    """With `as_stored` and no file it has no models, so each keeps the settings that it was saved with."""
    config = load_config(args.config, {"data_dir": args.data_dir, "redis_url": args.redis_url})
    has_file = args.config or os.environ.get("LOGUCB_CONFIG")
    return replace(config, models={}) if as_stored and not has_file else config


def with_store(config: Config, work: Callable[[RedisClient], Awaitable[T]], *, create: bool = False) -> T:
    """Run `work` on the store, which is started for the while if it is embedded and stopped.

    Without `create`, a data folder that holds no store is an error.
    """

    async def connected(url: str) -> T:
        client = connect(url, timeout=max(config.server.store_timeout, _SHORTEST_TIMEOUT))
        try:
            with translating():
                if await reaches_replica(client):
                    print(f"warning: {redact(url)} is a Redis replica, and may be behind", file=sys.stderr)
            return await work(client)
        except SupersededError:
            raise
        except StoreError as error:
            raise StoreError(f"cannot use Redis at {redact(url)}: {error}") from None
        finally:
            await client.aclose()

    server = config.server
    with ExitStack() as stack:
        url = server.redis_url or stack.enter_context(attached_store(server.data_dir, create=create))
        return asyncio.run(connected(url))
