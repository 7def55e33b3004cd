"""Unchanged clients, against the tests' own servers."""

import contextlib
import os
import pwd
import shutil
import socket
import ssl
import subprocess
import tempfile
from pathlib import Path

import pytest
import trustme
from network_support import HERE, canary, web_server

CLIENTS = (HERE / "scripts" / "clients.py").read_text()
NAMES = "api.test=127.0.0.1 other.test=127.0.0.1"


def listed(*ports):
    return [f"{host}:{port}" for host in ("api.test", "127.0.0.1") for port in ports]


@pytest.mark.parametrize(
    "client", ["urllib", "requests", "httpx", "async_httpx", "aiohttp", "aiodns", "streams", "curl"]
)
def test_a_client_reaches_what_is_listed_and_nothing_else(machine, http_port, https_port, client):
    stranger = trustme.CA().issue_cert("api.test")
    with canary() as unlisted, web_server(stranger) as untrusted:
        code = f"""
fetch, large = with_{client}, bytes(range(251)) * 12_000
for site in ("http://api.test:{http_port}", "https://api.test:{https_port}", "http://localhost:{http_port}"):
    assert fetch(site + "/") == b"hello " + site.partition("//")[2].encode()
    assert fetch(site + "/large") == large
    assert fetch(site + "/", large) == large
assert fails(fetch, "https://api.test:{untrusted}/")
assert fails(fetch, "http://other.test:{http_port}/")
assert fails(fetch, "http://api.test:{http_port}/to/http://api.test:{unlisted}/")
"""
        hosts, programs = listed(http_port, https_port, untrusted), ["curl"] * (client == "curl")
        refused = machine.refusals(CLIENTS + code, names=NAMES, ok_hosts=hosts, ok_programs=programs)
    assert refused == dict.fromkeys(
        ["resolve other.test", f"connect api.test:{unlisted}"], "it is not on `ok_hosts`"
    )
    assert set(machine.asked()) == {"api.test"}


def test_the_embedded_engine_has_plain_tcp(machine, http_port):
    code = f"""
        from urllib.request import urlopen
        assert urlopen("http://api.test:{http_port}/large").read() == bytes(range(251)) * 12_000
    """
    assert machine.refusals(code, names=NAMES, ok_hosts=listed(http_port), engine="rustpython") == {}


def test_the_trust_store_holds_certificates_and_no_key(machine):
    code = """
        import os, ssl
        for path in (os.environ["SSL_CERT_FILE"], "/etc/pki/tls/cert.pem"):
            assert open(path).read().count("BEGIN") == 1 and "KEY-----" not in open(path).read()
        assert len(ssl.create_default_context().get_ca_certs()) == 1
        assert not os.path.exists("/etc/ssl/private")
    """
    machine.refusals(code, ok_hosts=["api.test"])
    machine.refusals("import os; assert not os.path.exists('/etc/ssl') and 'SSL_CERT_FILE' not in os.environ")


def test_a_folder_of_authorities_is_read_as_openssl_reads_it(machine, https_port, tmp_path):
    machine.authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    hashing = ["openssl", "x509", "-noout", "-subject_hash", "-in", tmp_path / "authority.pem"]
    hashed = subprocess.run(hashing, check=True, capture_output=True, text=True).stdout.strip()
    code = f"import urllib.request; urllib.request.urlopen('https://api.test:{https_port}/')"
    for name, is_trusted in [("authority.pem", False), (f"{hashed}.1", False), (f"{hashed}.0", True)]:
        next(tmp_path.iterdir()).rename(tmp_path / name)
        context = ssl.create_default_context(capath=tmp_path)
        with socket.create_connection(("127.0.0.1", https_port)) as stream:
            with contextlib.nullcontext() if is_trusted else pytest.raises(ssl.SSLCertVerificationError):
                context.wrap_socket(stream, server_hostname="api.test").close()
        trust = {"SSL_CERT_DIR": str(tmp_path)}
        error = machine.outcome(code, names=NAMES, ok_hosts=listed(https_port), trust=trust)["error"]
        assert error is None if is_trusted else "CERTIFICATE_VERIFY_FAILED" in error["message"], name
        # The server answers with a redirect, which is heard only if it is trusted.
        folder = [f"https://api.test:{https_port}/to//elsewhere/"]
        error = machine.outcome("import absent", names=NAMES, ok_path=folder, trust=trust)["error"]
        assert ("a redirect leads out" if is_trusted else "No CA certificates") in error["message"], name


@pytest.fixture
def postgres():
    """A new database's port, with a canary on the next."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent
    # It refuses to run as root.
    user = pwd.getpwnam("nobody").pw_uid if os.getuid() == 0 else None
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        if user:
            shutil.chown(folder, user)
        for _ in range(100):
            with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", 0)) as free:
                port = stack.enter_context(canary(port=free.getsockname()[1] + 1)) - 1
                break

        def run(program, *args):
            subprocess.run(
                [programs / program, "-D", f"{folder}/data", *args], user=user, cwd=folder, check=True
            )

        run("initdb", "--auth=trust", "--username=cell", "--no-sync")
        run("pg_ctl", "start", "--wait", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder} -F")
        stack.callback(run, "pg_ctl", "stop", "--wait", "--mode=immediate")
        yield port


def test_psycopg_queries_postgresql_and_the_next_port_sees_nothing(machine, postgres):
    code = f"""
        import asyncio, psycopg
        assert psycopg.pq.__impl__ == "binary"
        with psycopg.connect("host=api.test port={postgres} dbname=postgres keepalives_idle=30") as db:
            db.execute("create table squares (n int, square bigint)")
            with db.cursor().copy("copy squares from stdin") as copy:
                for n in range(50_000):
                    copy.write_row((n, n * n))
            rows = db.execute("select * from squares order by n").fetchall()
            assert rows == [(n, n * n) for n in range(50_000)]

        async def count():
            url = "postgresql://localhost:{postgres}/postgres"
            async with await psycopg.AsyncConnection.connect(url) as db:
                return await (await db.execute("select count(*) from squares")).fetchone()

        assert asyncio.run(count()) == (50_000,)
        try:
            psycopg.connect("host=127.0.0.1 port={postgres + 1} connect_timeout=5")
        except psycopg.OperationalError as error:
            assert "Permission denied" in str(error), error
        else:
            raise AssertionError("it connected")
    """
    refused = machine.refusals(code, names=NAMES, ok_hosts=listed(postgres))
    assert refused == {f"connect api.test:{postgres + 1}": "it is not on `ok_hosts`"}
