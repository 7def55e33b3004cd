import pytest
from serve_harness import Server


@pytest.fixture(scope="session", params=["cpython", "rustpython"])
def server(request, tmp_path_factory):
    """Shared by the tests that need no options."""
    started = Server(tmp_path_factory.mktemp("serve"), engine=request.param)
    yield started
    started.stop()


@pytest.fixture
def start(tmp_path):
    started = []

    def start_one(*options, drain=0, **settings):
        started.append(Server(tmp_path, "--drain-timeout", drain, *options, **settings))
        return started[-1]

    yield start_one
    for one in started:
        one.stop()
