import pytest
from network_support import Host, web_server


@pytest.fixture(scope="session")
def machine(tmp_path_factory):
    return Host(tmp_path_factory.mktemp("machine"))


@pytest.fixture(scope="session")
def http_port():
    with web_server() as port:
        yield port


@pytest.fixture(scope="session")
def https_port(machine):
    with web_server(machine.authority.issue_cert("api.test")) as port:
        yield port
