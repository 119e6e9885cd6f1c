"""A store, replicas of the service and their callers, set up so that faults can be dealt to them."""

import contextlib

import grpc
import pytest
import redis

from logucb.v1 import bandit_pb2 as pb
from tests.faults.callers import Callers
from tests.faults.http_stub import HttpStub
from tests.faults.ledger import ARMS, Counts
from tests.support import redis_servers
from tests.support.redis_proxy import RedisProxy
from tests.support.requests import choice
from tests.support.server import ServerProcess, serve_in_thread

KEYS = "logucb:v1:{default}:"
# Checkpoints and trimming go on all the time, so that any fault may fall within one.
BUSY = '[models.default]\ncheckpoint_interval = "50ms"\n'
STORES = ("embedded", "standalone", "sentinel", "cluster")


class Rig(contextlib.ExitStack):
    """The first `processes` replicas are processes. The others run in threads, which start sooner.

    A standalone Redis syncs each write, and is reached through `proxy`. `settings` are the servers'. With
    `http_port`, half of the calls are made over HTTP. A change to them applies from a replica's `restart`.
    """

    def __init__(self, folder, store="standalone", replicas=2, processes=0, seed=0, toml=BUSY, **settings):
        super().__init__()
        self.folder, self.store, self.toml, self.servers, self.stubs = folder, store, toml, [], []
        self._processes, self.settings = processes, settings
        try:
            self._start_store()
            self.servers += (self._start_server(index) for index in range(replicas))
            self._connect()
            self.callers = self.enter_context(Callers(lambda: self.stubs, seed))
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def traffic(self):
        """Deal faults inside the block. After it, nothing may be lost or counted twice."""
        with self.callers.running():
            yield
        lost = self.audit()
        assert lost == Counts(), f"{lost} were acknowledged and lost"

    def audit(self, everything=False):
        """What was lost. Every replica must then hold the ledger's counts, and give the same estimates."""
        ledger = self.callers.ledger
        with self.late_replica() as fresh:
            stored = fresh.counts()
            for server in self.servers:
                redis_servers.wait_until(lambda s=server: _counts(s) == stored, f"a replica with {stored}")
            lost = ledger.audit(fresh.stub, everything)
            expected = _estimates(fresh.stub)
        for server in self.servers:
            assert redis_servers.wait_until(lambda s=server: _counts(s), "a replica") == ledger.counts()
            for stub in server.grpc_stubs:
                _await_estimates(stub, expected)
        return lost

    def late_replica(self):
        """A replica that knows only what the store holds now, and waits for it patiently."""
        return serve_in_thread(self.folder, redis_url=self.url)

    def master(self):
        return self.redis.master(KEYS)

    def client(self):
        """A client of the embedded store, or of the node that takes the model's writes."""
        if self.store == "embedded":
            return self._embedded
        return self.master().client

    def restart(self, index):
        """Put a new process in the place of one that has ended."""
        self.servers[index] = self._start_server(index)
        self._connect()

    def _start_store(self):
        if self.store == "embedded":
            self.url = f"unix://{self.folder / 'data' / 'store.sock'}"
            self._embedded = self.enter_context(redis.Redis.from_url(self.url, socket_timeout=2))
            return
        options = {"config": ["appendfsync always"]} if self.store == "standalone" else {"replicas": 1}
        self.redis = self.enter_context(getattr(redis_servers, self.store)(self.folder / "redis", **options))
        self.url = self.settings["redis_url"] = self.redis.url
        if self.store == "standalone":
            self.proxy = self.enter_context(RedisProxy(self.redis.nodes[0].port))
            self.settings["redis_url"] = self.proxy.url

    def _start_server(self, index):
        start = ServerProcess if index < self._processes else serve_in_thread
        server = self.enter_context(start(self.folder, self.toml, **self.settings))
        # A connection reaches one worker, so it takes several to reach them all.
        server.grpc_stubs = [server.new_stub() for _ in range(4 * self.settings.get("workers", 1) - 3)]
        server.stubs = server.grpc_stubs + [HttpStub(server)] * len(server.grpc_stubs) * bool(server.http_url)
        return server

    def _connect(self):
        self.stubs = [stub for server in self.servers for stub in server.stubs]


def _estimates(stub):
    """The arms' click rates and bonuses in a context that has tags, and the effects of the positions."""
    request = choice(ARMS, {"segment": "x"}, explain=True, dry_run=True)
    request.context_features.tags["likes"].values.append("p")
    candidates = stub.SelectArm(request, timeout=30).candidates
    positions = stub.GetModel(pb.GetModelRequest(), timeout=30).position_effects
    rates = [number for item in candidates for number in (item.click_rate, item.bonus)]
    return rates + [effect.odds_ratio for effect in positions]


def _await_estimates(stub, expected):
    def agrees():
        # The connection to a worker that was killed fails once.
        with contextlib.suppress(grpc.RpcError):
            return _estimates(stub) == pytest.approx(expected, rel=1e-6)

    try:
        redis_servers.wait_until(agrees, "a replica to give the estimates of one that has just started")
    except TimeoutError as error:
        raise AssertionError(f"{error}: it gives {_estimates(stub)}, not {expected}") from None


def _counts(server):
    with contextlib.suppress(grpc.RpcError):
        return server.counts()
    return None
