"""Starts worker processes, starts them again when they die, and adds up their metrics."""

from __future__ import annotations

import asyncio
import logging
import multiprocessing
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import numpy as np

from logucb.config import Config
from logucb.errors import UserError
from logucb.metrics.measurements import Snapshot, combine, without_gauges
from logucb.server.worker import run_worker

_log = logging.getLogger(__name__)

# Workers are asked for their metrics at each scrape, and this often, which bounds what a crash loses.
_POLL = 1.0
_LONGEST_PAUSE = 10.0


@asynccontextmanager
async def worker_pool(config: Config, redis_url: str, port: int) -> AsyncIterator[Pool]:
    """Serve from `config.server.workers` processes. If one cannot start, that is an error."""
    pool = Pool(config, redis_url, port)
    tasks: list[asyncio.Task[None]] = []
    try:
        await pool.start()
        tasks = [asyncio.create_task(pool.supervise(slot)) for slot in range(config.server.workers)]
        yield pool
    finally:
        for task in tasks:
            task.cancel()
        await pool.stop()


class _Worker:
    def __init__(self, config: Config, redis_url: str, port: int) -> None:
        # gRPC does not survive a fork.
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=run_worker, args=(config, redis_url, port, theirs), daemon=True)
        self.process.start()
        theirs.close()
        self.snapshot: Snapshot = {}
        self.error = "a worker died as it started"
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[None] = self._loop.create_future()
        self._answer: asyncio.Future[None] = self._loop.create_future()
        self._loop.add_reader(self._pipe.fileno(), self._receive)

    async def refresh(self, timeout: float | None) -> None:
        """Wait for a new snapshot. The first comes unasked, once the worker serves."""
        if self._answer.done() and not self.ended.done():
            self._answer = self._loop.create_future()
            with suppress(OSError):
                self._pipe.send_bytes(b"?")
        await asyncio.wait([self._answer, self.ended], timeout=timeout, return_when=asyncio.FIRST_COMPLETED)

    async def reap(self) -> None:
        await asyncio.to_thread(self.process.join, 2)
        self.process.kill()
        await asyncio.to_thread(self.process.join)

    def _receive(self) -> None:
        try:
            message = self._pipe.recv()
        except (EOFError, OSError):
            self._loop.remove_reader(self._pipe.fileno())
            self._pipe.close()
            self.ended.set_result(None)
            return
        if isinstance(message, str):
            self.error = message
        else:
            self.snapshot = message
            if not self._answer.done():
                self._answer.set_result(None)


class Pool:
    def __init__(self, config: Config, redis_url: str, port: int) -> None:
        self._config = config
        self._arguments = config, redis_url, port
        self._workers: list[_Worker] = []
        self._of_the_dead: Snapshot = {}
        self._restarts = 0

    async def start(self) -> None:
        self._workers += (_Worker(*self._arguments) for _ in range(self._config.server.workers))
        for worker in self._workers:
            await worker.refresh(None)
            if not worker.snapshot:
                raise UserError(worker.error)
            _log.info("worker started", extra={"worker": worker.process.pid})

    async def supervise(self, slot: int) -> None:
        pause = 0.0
        while True:
            worker = self._workers[slot]
            while not worker.ended.done():
                await asyncio.wait([worker.ended], timeout=_POLL)
                await worker.refresh(_POLL)
            await worker.reap()
            details = {"worker": worker.process.pid, "exit_code": worker.process.exitcode}
            _log.error("a worker died" if worker.snapshot else worker.error, extra=details)
            pause = 0.0 if worker.snapshot else min(2 * pause + 0.25, _LONGEST_PAUSE)
            await asyncio.sleep(pause)
            self._of_the_dead = combine([self._of_the_dead, without_gauges(worker.snapshot)])
            self._workers[slot] = _Worker(*self._arguments)
            self._restarts += 1
            _log.info("worker started", extra={"worker": self._workers[slot].process.pid})

    async def snapshot(self) -> Snapshot:
        """The sum over all workers, living and dead, so that no counter ever falls."""
        await asyncio.gather(*(worker.refresh(_POLL) for worker in self._workers if worker.snapshot))
        serving = [worker for worker in self._workers if worker.snapshot and not worker.ended.done()]
        parts = [w.snapshot if w in serving else without_gauges(w.snapshot) for w in self._workers]
        return combine([self._of_the_dead, *parts]) | census(len(serving), self._restarts)

    async def stop(self) -> None:
        """Let the workers drain, and kill any that overstays."""
        for worker in self._workers:
            worker.process.terminate()
        server = self._config.server
        if self._workers:
            patience = server.drain_timeout + server.store_timeout + 1
            await asyncio.wait([worker.ended for worker in self._workers], timeout=patience)
        await asyncio.gather(*(worker.reap() for worker in self._workers))


def census(workers: int, restarts: int) -> Snapshot:
    return {("workers",): np.array([float(workers)]), ("worker_restarts_total",): np.array([float(restarts)])}
