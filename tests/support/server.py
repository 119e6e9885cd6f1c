"""Real logucb servers on free loopback ports: in a thread (quick to start) or as a process (for signals).

Both take a folder, the text of a configuration file, and settings by name (`redis_url=...`, `workers=2`).
Without `redis_url` they run the embedded store in the folder.
"""

import asyncio
import contextlib
import json
import os
import queue
import re
import select
import signal
import subprocess
import sys
import threading
import urllib.request
from dataclasses import replace

import grpc
from prometheus_client.parser import text_string_to_metric_families

from logucb.config import load_config
from logucb.server import running
from logucb.v1 import bandit_pb2, bandit_pb2_grpc

DEFAULT_WAITS = {"select_wait": None, "batch_wait": None, "store_timeout": None}
"""Settings that give a server the product's own waits for its store."""


class Server(contextlib.AbstractContextManager):
    """What both kinds offer. `stub` is a plain generated stub on a connection of its own."""

    def __init__(self, address, metrics_url, http_url=None):
        self.address, self.metrics_url, self.http_url = address, metrics_url, http_url
        self._channels = []
        self.stub = self.new_stub()
        self.grpc_stubs = [self.stub]

    def new_channel(self):
        options = [
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.max_receive_message_length", -1),
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 500),
        ]
        self._channels.append(grpc.insecure_channel(self.address, options))
        return self._channels[-1]

    def new_stub(self):
        """A stub on another connection, which may reach another worker."""
        return bandit_pb2_grpc.BanditServiceStub(self.new_channel())

    def counts(self, model=""):
        """Impressions and clicks, from GetModel."""
        answer = self.stub.GetModel(bandit_pb2.GetModelRequest(model=model), timeout=30)
        return answer.impressions, answer.clicks

    def scrape(self):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(self.metrics_url) as page:
            return page.read().decode()

    def metric(self, name, **labels):
        """The sum of the samples of `logucb_<name>` that have these labels."""
        lines = [line for line in self.scrape().splitlines() if line.startswith(f"logucb_{name}")]
        samples = [s for family in text_string_to_metric_families("\n".join(lines)) for s in family.samples]
        return sum(
            s.value for s in samples if s.name == f"logucb_{name}" and labels.items() <= s.labels.items()
        )

    def __exit__(self, *error):
        for channel in self._channels:
            channel.close()


@contextlib.contextmanager
def serve_in_thread(folder, toml="", security=None, **settings):
    """Yield a `Server`, which also has `redis_url`. An error in starting is raised here."""
    config = load_config(_write_config(folder, toml), _with_defaults(folder, settings), environment={})
    config = replace(config, security=security) if security else config
    started = queue.Queue()

    async def serve():
        stop = asyncio.Event()
        try:
            async with running(config) as endpoint:
                started.put((endpoint, asyncio.get_running_loop(), stop))
                await stop.wait()
        except Exception as error:
            started.put(error)

    thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
    thread.start()
    if isinstance(outcome := started.get(timeout=60), Exception):
        thread.join()
        raise outcome
    endpoint, loop, stop = outcome
    try:
        with Server(endpoint.address, endpoint.metrics_url, endpoint.http_url) as server:
            server.redis_url = endpoint.redis_url
            yield server
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(30)
    if not started.empty():
        raise started.get()


class ServerProcess(Server):
    """`logucb serve`, started and ready. Use it in a `with` block, which kills it if it still runs.

    With `checkout`, it runs the code in that folder, such as an earlier release.
    """

    def __init__(self, folder, toml="", arguments=(), checkout=None, **settings):
        command = serve_command(folder, toml, **settings)
        self._log = folder / f"serve-{os.urandom(4).hex()}.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, *arguments],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=environment(checkout),
            )
        with self.process.stdout as output:
            line = output.readline() if select.select([output], [], [], 60)[0] else ""
            line += output.readline() if line and settings.get("http_port") is not None else ""
        ready = re.fullmatch(
            r"logucb is serving on (\S+), with metrics at (\S+)\n(?:HTTP .* at (\S+)\n)?", line
        )
        if not ready:
            self.kill()
            raise RuntimeError(f"the server did not start: {self.log()}")
        super().__init__(*ready.groups())

    def log(self):
        return self._log.read_text()

    def worker_pids(self):
        """Every worker that has been started, in order, whether or not it still runs."""
        return self._workers_logged("worker started")

    def live_worker_pids(self):
        dead = self._workers_logged("a worker died")
        return [pid for pid in self.worker_pids() if pid not in dead]

    def _workers_logged(self, message):
        return [json.loads(line)["worker"] for line in self.log().splitlines() if f'"{message}' in line]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def terminate(self):
        """Send SIGTERM, and return the exit code."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(30)

    def __exit__(self, *error):
        super().__exit__(*error)
        self.kill()


def environment(checkout):
    """One in which Python imports logucb from that checkout. None leaves it as it is."""
    return checkout and os.environ | {"PYTHONPATH": f"{checkout}/core{os.pathsep}{checkout}/service"}


def serve_command(folder, toml="", **settings):
    """The command line that `ServerProcess` runs."""
    flags = [
        f"--{name.replace('_', '-')}={value}" for name, value in _with_defaults(folder, settings).items()
    ]
    return [sys.executable, "-m", "logucb", "serve", f"--config={_write_config(folder, toml)}", *flags]


def _write_config(folder, toml):
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / f"logucb-{os.urandom(4).hex()}.toml"
    file.write_text(toml)
    return file


def _with_defaults(folder, settings):
    """Waits are long unless a test sets them, so that a busy machine cannot make an answer unrecorded."""
    store = {} if "redis_url" in settings else {"data_dir": folder / "data"}
    defaults = {"port": 0, "metrics_port": 0, "seed": 0} | dict.fromkeys(DEFAULT_WAITS, 10)
    return {name: value for name, value in (defaults | store | settings).items() if value is not None}
