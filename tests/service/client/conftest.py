import asyncio

import pytest

from logucb import AsyncClient, Client
from tests.support.relay import Relay
from tests.support.server import serve_in_thread

MODELS = [f"m{i}" for i in range(64)]


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    toml = "".join(f"[models.{name}]\n" for name in MODELS) + "[models.brief]\nreward_window = '100ms'"
    with serve_in_thread(tmp_path_factory.mktemp("client"), toml) as server:
        server.unused_models = iter(MODELS)
        yield server


@pytest.fixture
def model(shared_server):
    """The name of a model that no other test has touched."""
    return next(shared_server.unused_models)


@pytest.fixture
def relay(shared_server):
    with Relay(shared_server.address) as relay:
        yield relay


class Awaiting:
    """An `AsyncClient` that is called like a `Client`, so that one test runs on both."""

    def __init__(self, client, runner):
        self._client, self._runner = client, runner

    def __getattr__(self, name):
        return lambda *args, **kwargs: self._runner.run(getattr(self._client, name)(*args, **kwargs))


@pytest.fixture(params=["threads", "asyncio"])
def connect(request, relay, model):
    """Makes clients of either kind, by default through the relay."""
    clients = []

    def connect(address=relay.address, **options):
        if request.param == "threads":
            clients.append(Client(address, model=model, **options))
        else:
            clients.append(Awaiting(AsyncClient(address, model=model, **options), runner))
        return clients[-1]

    with asyncio.Runner() as runner:
        yield connect
        for client in clients:
            client.close()
