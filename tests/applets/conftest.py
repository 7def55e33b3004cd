"""Headless Chromium, the command under test, and loopback servers."""

import functools
import http.server
import shutil
import ssl
import threading

import pytest
from applets_support import Supervisor
from playwright.sync_api import expect, sync_playwright

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need chromium on PATH"
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser
        browser.close()


@pytest.fixture
def tabs(browser):
    context = browser.new_context(viewport={"width": 1040, "height": 880})
    context.set_default_timeout(60_000)
    yield context
    context.close()


@pytest.fixture
def supervisor(tmp_path_factory):
    started = []

    def start(page, *options, **settings):
        started.append(Supervisor(page, options, tmp_path_factory.mktemp("log") / "stderr", **settings))
        return started[-1]

    yield start
    for one in started:
        one.stop()


@pytest.fixture
def show(supervisor, tabs):
    """Opens a page in a new tab, which gets the running command as `host`."""

    def show(page, *options, **settings):
        tab, faults = tabs.new_page(), []
        tab.on("pageerror", lambda error: faults.append(error))
        tab.host = supervisor(page, *options, **settings)
        tab.goto(tab.host.url)
        all_faults.append(faults)
        return tab

    all_faults = []
    yield show
    assert not any(all_faults)


@pytest.fixture
def web_server():
    """Serves a folder, by https with a certificate. It notes paths in `asked`, and follows `redirects`."""
    servers = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            self.server.asked.append(self.path)
            if self.path not in self.server.redirects:
                return super().do_GET()
            self.send_response(302)
            self.send_header("Location", self.server.redirects[self.path])
            self.end_headers()

        def log_message(self, *_):
            pass

    def serve(folder, certificate=None):
        handler = functools.partial(Handler, directory=folder)
        server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            certificate.configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.url = f"{'https' if certificate else 'http'}://127.0.0.1:{server.server_port}/"
        server.asked, server.redirects = [], {}
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        servers.append(server)
        return server

    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()
