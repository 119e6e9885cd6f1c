"""Real servers and a real store for the service's tests."""

import pytest
import redis

from logucb.store.embedded import EmbeddedStore
from tests.support.server import serve_in_thread


@pytest.fixture(scope="session")
def _shared_store(tmp_path_factory):
    with EmbeddedStore(tmp_path_factory.mktemp("store")) as store, redis.Redis.from_url(store.url) as client:
        client.url = store.url
        yield client


@pytest.fixture
def store(_shared_store):
    """A synchronous client of a store that starts out empty. Its `url` is for servers."""
    _shared_store.flushall()
    return _shared_store


@pytest.fixture
def serve(store, tmp_path):
    """`with serve(toml, **settings) as server` runs a replica on the test's store."""
    return lambda toml="", **settings: serve_in_thread(tmp_path, toml, **{"redis_url": store.url, **settings})


@pytest.fixture
def server(serve):
    """A server with no configuration, on an empty store."""
    with serve() as running:
        yield running
