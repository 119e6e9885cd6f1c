"""`logucb serve`: run the service until SIGTERM or Ctrl-C. SIGHUP reloads certificates and tokens."""

import argparse
import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable
from dataclasses import fields, replace

from logucb import security
from logucb.config import Config, ServerConfig, load_config
from logucb.server import running
from logucb.server.process import prepare_process

_log = logging.getLogger(__name__)

_METAVARS = {"int": "N", "float": "TIME", "Path": "DIR"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each flag is also a variable: --metrics-port is LOGUCB_METRICS_PORT."
    parser.add_argument("--config", metavar="FILE", help="a TOML file of models and settings")
    for setting in fields(ServerConfig):
        default = "" if setting.default in (None, ()) else f" (default: {setting.default})"
        parser.add_argument(
            f"--{setting.name.replace('_', '-')}",
            metavar=_METAVARS.get(str(setting.type), setting.name.rpartition("_")[2].upper()),
            help=setting.metadata["summary"] + default,
        )
    security.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, vars(args))
    prepare_process(config.server)
    config = replace(config, security=security.Security.from_arguments(args))
    try:
        asyncio.run(_serve(config))
    except asyncio.CancelledError:
        _log.info("stopped before serving")
    return 0


async def _serve(config: Config) -> None:
    loop, stop, task = asyncio.get_running_loop(), asyncio.Event(), asyncio.current_task()
    assert task is not None
    signals = signal.SIGTERM, signal.SIGINT
    for number in signals:
        loop.add_signal_handler(number, task.cancel)
    hangup = asyncio.Event()
    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    async with running(config) as endpoint:
        for number in signals:
            loop.add_signal_handler(number, stop.set)
        ready = f"logucb is serving on {endpoint.address}, with metrics at {endpoint.metrics_url}\n"
        if endpoint.http_url:
            ready += f"HTTP and the console are at {endpoint.http_url}\n"
        # One write, as a script may read the first line and close the pipe.
        print(ready, end="", flush=True)
        reloading = asyncio.create_task(_reload_on(hangup, endpoint.reload))
        await stop.wait()
        reloading.cancel()
        _log.info("draining")


async def _reload_on(hangup: asyncio.Event, reload: Callable[[], Awaitable[None]]) -> None:
    while await hangup.wait():
        hangup.clear()
        await reload()
        _log.info("reloaded certificates and tokens")
