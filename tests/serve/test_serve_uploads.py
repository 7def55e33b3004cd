"""What a run has written to a listed host does not depend on the service staying up."""

import socket
from pathlib import Path

from serve_harness import CONFIG

HELPERS = (Path(__file__).parents[1] / "network/scripts/helpers.py").read_text()


def test_an_upload_outlives_a_service_that_is_killed(start):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        server = start(policy=f"ok_hosts = ['127.0.0.1:{port}']\n{CONFIG}")
        code = f"{HELPERS}\nstream = connected(port={port}); print(fill(stream))"
        outcomes = [server.run(code), server.run(code, cell=server.cell())]
        server.process.kill()
        server.process.wait()
        for outcome in outcomes:
            with listener.accept()[0] as stream, stream.makefile("rb") as arriving:
                assert (outcome["status"], int(outcome["stdout"])) == ("ok", len(arriving.read()))
