"""The life of one worker process. It talks to its parent over a pipe."""

from __future__ import annotations

import asyncio
import os
import signal
import threading
from multiprocessing.connection import Connection

from logucb.config import Config
from logucb.engine.engine import Engine
from logucb.errors import UserError
from logucb.server.listener import listening
from logucb.server.process import prepare_process
from logucb_core import SettingsError, StateError


def run_worker(config: Config, redis_url: str, port: int, parent: Connection) -> None:
    """Send the parent a snapshot of the metrics when ready and whenever it asks, or else an error's text."""
    # Ctrl-C reaches the whole process group, and the parent decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    prepare_process(config.server)
    try:
        asyncio.run(_serve(config, redis_url, port, parent))
    except (UserError, SettingsError, StateError) as error:
        parent.send(str(error))


async def _serve(config: Config, redis_url: str, port: int, parent: Connection) -> None:
    loop, asked, stop = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    threading.Thread(target=_listen, args=(parent, loop, asked), daemon=True).start()
    async with listening(config, redis_url, port) as engine:
        loop.add_signal_handler(signal.SIGTERM, stop.set)
        reporter = asyncio.create_task(_report(engine, parent, asked))
        await stop.wait()
    reporter.cancel()


async def _report(engine: Engine, parent: Connection, asked: asyncio.Event) -> None:
    while True:
        asked.clear()
        await asyncio.to_thread(parent.send, engine.snapshot())
        await asked.wait()


def _listen(parent: Connection, loop: asyncio.AbstractEventLoop, asked: asyncio.Event) -> None:
    try:
        while True:
            parent.recv_bytes()
            loop.call_soon_threadsafe(asked.set)
    except (EOFError, OSError):
        # The parent was killed. All that was acknowledged is in Redis, and its successor needs the port.
        os._exit(1)
    except RuntimeError:
        return  # The loop has closed.
