import pytest

from tests.support.server import serve_in_thread


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """One server for the tests that do not mind what others have sent it."""
    with serve_in_thread(tmp_path_factory.mktemp("http"), http_port=0) as running:
        yield running


@pytest.fixture
def server(serve):
    with serve(http_port=0) as running:
        yield running
