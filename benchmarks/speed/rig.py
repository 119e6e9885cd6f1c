"""The processes under test, and what the kernel says that they used. This needs Linux."""

from __future__ import annotations

import contextlib
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from redis import Redis

from benchmarks.speed.costs import Cost
from logucb.client.channels import Target
from logucb.offline.load import Plan, Results, Workload, generate
from tests.support.redis_servers import standalone
from tests.support.server import ServerProcess

# A rewrite would copy an hour of decision records again and again, at moments that no two runs share.
_REDIS = ("appendfsync everysec", "auto-aof-rewrite-percentage 0")
# The decision log takes everything until it nears its cap, and a sample from then on. A small cap skips that.
_MODEL = "[models.default]\nlog_max_bytes = 1048576\n"
_WARMUP, _TIMEOUT = 0.1, 30.0
# A replica that only follows reads the stream a few times a second.
_FOLLOWING_LAG = 0.3

Dumps = Sequence[tuple[bytes, bytes]]
"""Redis keys, each with its DUMP."""


def cpu_seconds(pid: int) -> float:
    """Of all of a process's threads. This is the clock of clock_getcpuclockid, as /proc counts in 10 ms."""
    return time.clock_gettime(~pid << 3 | 2)


def peak_memory(pid: int) -> int:
    """The most resident memory that a process has had, in bytes."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


@dataclass
class Subject:
    """A server to send load to. With one worker and an outside Redis, logucb is a single process."""

    address: str
    pid: int
    redis_pid: int | None = None

    def load(self, workload: Workload, plan: Plan, watched: Subject | None = None) -> tuple[Cost, Results]:
        """Send load, and return what it cost this server, or else the `watched` one."""
        before: list[float] = []

        def clocks() -> list[float]:
            return [cpu_seconds(pid) if pid else 0.0 for pid in ((watched or self).pid, self.redis_pid)]

        results = generate(Target(self.address), workload, plan, lambda: before.extend(clocks()))
        if results.errors or (self.redis_pid and results.unrecorded):
            raise RuntimeError(f"decisions failed or went unrecorded: {results.summary()} {results.messages}")
        time.sleep(_FOLLOWING_LAG if watched else 0)
        server, redis = (now - then for now, then in zip(clocks(), before, strict=True))
        return Cost(results.decisions, server, redis), results


class Service(Subject):
    """`logucb serve` with one model. `model` holds lines of its settings."""

    def __init__(self, folder: Path, redis_url: str, redis_pid: int, model: str) -> None:
        self.redis_url = redis_url
        self._start = lambda: ServerProcess(folder, _MODEL + model, redis_url=redis_url, http_port=0)
        self.server = self._start()
        super().__init__(self.server.address, self.server.process.pid, redis_pid)

    def restart(self) -> float:
        """Stop, and return the seconds from starting again to the first answer from the model."""
        with self.server:
            self.server.terminate()
        started = time.perf_counter()
        self.server = self._start()
        self.server.counts()
        self.address, self.pid = self.server.address, self.server.process.pid
        return time.perf_counter() - started


class Rig(contextlib.ExitStack):
    """Starts processes on free loopback ports, and ends them all on exit."""

    def __init__(self, seconds: float, repeats: int) -> None:
        super().__init__()
        self.seconds, self.repeats = seconds, repeats
        self._plans = 0

    def plan(self, **options: object) -> Plan:
        """One turn of load. Each has a seed of its own, so that no request comes twice."""
        self._plans += 1
        usual = {"seconds": self.seconds, "warmup": _WARMUP, "timeout": _TIMEOUT, "seed": self._plans}
        return Plan(**usual | options)

    def service(self, model: str = "", beside: Service | None = None, keys: Dumps = ()) -> Service:
        """A server with a Redis of its own that starts with these `keys`, or another replica `beside` one."""
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        if beside:
            service = Service(folder, beside.redis_url, beside.redis_pid, model)
        else:
            redis = self.enter_context(standalone(folder, config=_REDIS))
            with Redis.from_url(redis.url) as client:
                for key, dump in keys:
                    client.restore(key, 0, dump)
            service = Service(folder, redis.url, redis.nodes[0].process.pid, model)
        self.callback(lambda: service.server.__exit__())
        return service

    def empty_handler(self) -> Subject:
        return self.enter_context(_empty_handler())


@contextlib.contextmanager
def _empty_handler() -> Iterator[Subject]:
    # Without -P, this folder's http.py would hide the standard library's.
    command = [sys.executable, "-P", str(Path(__file__).with_name("empty.py"))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Subject(process.stdout.readline().strip(), process.pid)
        finally:
            process.kill()
