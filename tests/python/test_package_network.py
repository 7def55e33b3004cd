"""`ok_hosts` through the package. `tests/network` has the rest."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest
from padded_cell import Cell
from padded_cell.rexec import RExec


@pytest.fixture
def ports():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        yield first.getsockname()[1], second.getsockname()[1]


def test_an_override_refuses_a_connection(ports):
    class Picky(RExec):
        def r_connect(self, host, port):
            if port == ports[1]:
                raise PermissionError(f"{host} is resting")

    keys = ("ok_builtin_modules", "ok_posix_names", "ok_sys_names", "nok_builtin_names")
    hosts = [f"127.0.0.1:{port}" for port in ports]
    with Picky(profile="standard", ok_hosts=hosts, **dict.fromkeys(keys)) as cell:
        cell.r_exec(f"import socket; socket.create_connection(('localhost', {ports[0]}))")
        with pytest.raises(PermissionError, match=r"127\.0\.0\.1 is resting"):
            cell.r_exec(f"socket.create_connection(('localhost', {ports[1]}))")


def test_the_limits_have_the_names_that_a_config_gives_them(ports):
    connect = f"import socket; held = socket.create_connection(('127.0.0.1', {ports[0]}))"
    for limit, amount in (("network", "1KiB"), ("connections", 0)):
        with Cell(ok_hosts=[f"127.0.0.1:{ports[0]}"], limits={limit: amount}) as cell:
            assert cell.run(f"{connect}; held.sendall(bytes(2000))").limit == limit


EXITING_HOST = """
import os, sys
from padded_cell import Cell
code = open(sys.argv[1]).read() + f"stream = connected(port={sys.argv[2]}); fill(stream)"
cell = Cell(ok_hosts=[f"127.0.0.1:{sys.argv[2]}"])
outcome = cell.run(code)
print(outcome.status, outcome.value, flush=True)
os._exit(0)
"""


def test_an_upload_outlives_a_host_that_exits_at_once():
    helpers = Path(__file__).parents[1] / "network/scripts/helpers.py"
    with socket.create_server(("127.0.0.1", 0)) as server:
        host = [sys.executable, "-c", EXITING_HOST, helpers, str(server.getsockname()[1])]
        said = subprocess.run(host, check=True, capture_output=True, text=True).stdout
        with server.accept()[0] as stream, stream.makefile("rb") as arriving:
            assert said == f"ok {len(arriving.read())}\n"
