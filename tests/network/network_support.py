"""The tests' own servers, authority and resolver, and a supervisor that uses them."""

import contextlib
import http.server
import json
import os
import socket
import ssl
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import trustme

HERE = Path(__file__).parent
SUPERVISOR = os.environ.get(
    "PADDED_CELL_TEST_SUPERVISOR", HERE.parents[1] / "target" / "debug" / "supervisor"
)
LARGE = bytes(range(251)) * 12_000


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        if self.path.startswith("/to/"):
            self.answer(b"", 302, Location=self.path.removeprefix("/to/"))
        else:
            self.answer(LARGE if self.path == "/large" else f"hello {self.headers['Host']}".encode())

    def do_POST(self):
        self.answer(self.rfile.read(int(self.headers["Content-Length"])))

    def answer(self, body, status=200, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64


@contextlib.contextmanager
def web_server(certificate=None):
    """Gives its port."""
    with Server(("127.0.0.1", 0), Handler) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            certificate.configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server.server_port
        server.shutdown()


@contextlib.contextmanager
def canary(address="127.0.0.1", port=0):
    """Gives the port of a listener that nothing may reach."""
    with socket.create_server((address, port)) as listener:
        yield listener.getsockname()[1]
        listener.setblocking(False)
        with contextlib.suppress(BlockingIOError), listener.accept()[0]:
            raise AssertionError("the canary was reached")


class Host:
    """A machine whose names and trust store are the test's."""

    def __init__(self, folder):
        self.folder, self.authority = folder, trustme.CA()
        # A careless administrator has left the key beside the certificate.
        (folder / "trusted.pem").write_bytes(
            self.authority.cert_pem.bytes() + self.authority.private_key_pem.bytes()
        )
        compile_resolver = [
            "cc",
            "-shared",
            "-fPIC",
            "-o",
            folder / "resolver.so",
            HERE / "resolver.c",
            "-ldl",
        ]
        subprocess.run(compile_resolver, check=True)

    def supervisor(self, *args, names="", trust=None, **settings):
        (self.folder / "asked").write_text("")
        environment = {
            "PATH": os.environ["PATH"],
            "HOME": str(self.folder),
            "LD_PRELOAD": str(self.folder / "resolver.so"),
            "ASKED": str(self.folder / "asked"),
            "NAMES": f" {names}",
            **(trust or {"SSL_CERT_FILE": str(self.folder / "trusted.pem")}),
        }
        settings = {
            "engine": "cpython",
            "python": sys.executable,
            "limits.cpu": "60s",
            "limits.wall": "90s",
            **settings,
        }
        options = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
        first = 1 if args[0] == "doctor" else 0
        command = [SUPERVISOR, *args[:first], *options, *args[first:]]
        return subprocess.run(command, env=environment, input="", capture_output=True, text=True, timeout=95)

    def outcome(self, code, **settings):
        done = self.supervisor("--json", "-c", textwrap.dedent(code), **settings)
        assert done.stdout, done.stderr
        return json.loads(done.stdout)

    def refusals(self, code, **settings):
        """Runs code that makes its own assertions."""
        outcome = self.outcome(code, **settings)
        assert outcome["status"] == "ok", outcome["stderr"] + str(
            (outcome["error"] or {}).get("traceback", outcome)
        )
        return {refused["what"]: refused["why"] for refused in outcome["refused"]}

    def asked(self):
        return (self.folder / "asked").read_text().split()
