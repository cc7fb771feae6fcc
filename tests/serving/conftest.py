import pytest

from tests.serving.process import serving


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("served")


@pytest.fixture(scope="session")
def server(home):
    with serving(cwd=home) as started:
        yield started


@pytest.fixture
def url(server):
    return server.url
