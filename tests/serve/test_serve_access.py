"""`Host`, `Origin` and the token."""

import base64
import subprocess

import pytest
from serve_harness import command, environment


def test_without_a_token_only_local_names_and_pages_get_in(start):
    server = start()
    for headers, status in [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]"}, 200),
        ({"Origin": server.url}, 200),
        ({"Host": "site.example"}, 403),
        ({"Host": "localhost.site.example"}, 403),
        ({"Host": "site.example", "Origin": "http://site.example"}, 403),
        ({"Origin": "http://site.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ]:
        assert server.ask("/v1/run", {"code": ""}, headers).status == status, headers


def test_every_route_but_healthz_needs_the_token(start):
    server = start(token="s3cret")
    right = {"Authorization": "Bearer s3cret"}
    for path, methods in server.get("/openapi.json", right).body["paths"].items():
        for method in methods:
            answer = server.ask(path.format(id="0"), method=method.upper())
            assert answer.status == (200 if path == "/healthz" else 401), path
    basic = "Basic " + base64.b64encode(b"anyone:s3cret").decode()
    for header in ["bearer s3cret", "s3cret", basic]:
        assert server.get("/metrics", {"Authorization": header, "Host": "cells.example"}).status == 200
    for header in ["", "Bearer ", "Bearer s3cre", "Bearer s3cret1", "Basic s3cret"]:
        assert server.get("/metrics", {"Authorization": header}).status == 401
    assert server.get("/metrics", {**right, "Origin": "http://site.example"}).status == 403
    variables = server.ask("/v1/run", {"code": "import os; dict(os.environ)"}, right).body["value"]
    assert variables and "s3cret" not in str(variables)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_comes_before_the_variable(start, tmp_path, encoding):
    (file := tmp_path / "token").write_bytes("from-file\r\n".encode(encoding))
    server = start("--token-file", file, token="from-variable")
    assert server.get("/metrics", {"Authorization": "Bearer from-file"}).status == 200
    assert server.get("/metrics", {"Authorization": "Bearer from-variable"}).status == 401


@pytest.mark.parametrize(
    "options, token, cause",
    [
        # An address for documentation, which no machine has: nothing listens even if the check is gone.
        (["--listen", "192.0.2.1:0"], None, "needs a token"),
        (["--listen", "0"], "", "PADDED_CELL_TOKEN"),
        (["--listen", "0", "--token-file", "absent"], None, "--token-file absent"),
        (["--listen", "127.0.0.1"], None, "is not an address"),
    ],
)
def test_it_will_not_start(options, token, cause):
    done = subprocess.run(
        command(*options), env=environment(token), capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 125
    assert cause in done.stderr
