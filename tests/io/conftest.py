import pytest

from tests.store import running


@pytest.fixture(scope="module")
def server():
    pytest.importorskip("moto.server", reason="moto, of the extra 'dev', is absent")
    with running() as store:
        yield store


@pytest.fixture
def store(server):
    yield server
    server.before = None
