"""Starts `supervisor serve` on loopback, and talks to it."""

import http.client
import json
import os
import subprocess
import sys
import time
from collections import namedtuple
from pathlib import Path

from prometheus_client.openmetrics.parser import text_string_to_metric_families

SUPERVISOR = os.environ.get("PADDED_CELL_TEST_SUPERVISOR") or str(
    Path(__file__).parents[2] / "target/debug/supervisor"
)
EVENTS = {"Accept": "text/event-stream"}
# It outlasts every deadline here, so a test that needs it stopped cannot pass by waiting.
SLEEP = "import time; print('asleep'); time.sleep(300)"
CONFIG = '[limits]\nwall = "10m"\ncpu = "1m"\n'

Answer = namedtuple("Answer", "status body headers")


def command(*options, engine="cpython"):
    return [SUPERVISOR, "serve", "--python", sys.executable, "--engine", engine, *map(str, options)]


def environment(token=None):
    variables = {name: value for name, value in os.environ.items() if name != "PADDED_CELL_TOKEN"}
    return variables if token is None else {**variables, "PADDED_CELL_TOKEN": token}


def eventually(has_happened):
    deadline = time.monotonic() + 60
    while not has_happened():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def events(response):
    name = None
    for line in response:
        field, _, value = line.decode().partition(": ")
        if field == "event":
            name = value.strip()
        elif field == "data":
            yield name, json.loads(value)


class Server:
    def __init__(self, folder, *options, engine="cpython", token=None, policy=CONFIG):
        (config := folder / "rexec.toml").write_text(policy)
        self.process = subprocess.Popen(
            command("--listen", 0, "--config", config, *options, engine=engine),
            stderr=subprocess.PIPE,
            text=True,
            env=environment(token),
        )
        line = self.process.stderr.readline()
        assert "listening on http://127.0.0.1:" in line, line
        self.url = line.split()[-1]
        self.port = int(self.url.rpartition(":")[2])

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(60)
        finally:
            self.process.kill()
            self.process.stderr.close()

    def send(self, path, body=None, headers=None, method="POST"):
        """Leaves the answer to be read from the connection."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, headers or {})
        return connection

    def ask(self, path, body=None, headers=None, method="POST"):
        return self.read(self.send(path, body, headers, method))

    def read(self, connection):
        response = connection.getresponse()
        body = response.read().decode()
        connection.close()
        is_json = response.headers["Content-Type"] == "application/json"
        return Answer(response.status, json.loads(body) if is_json else body, response.headers)

    def get(self, path, headers=None):
        return self.ask(path, None, headers, "GET")

    def run(self, code, cell=None, **fields):
        answer = self.ask(f"/v1/cells/{cell}/run" if cell else "/v1/run", {"code": code, **fields})
        assert answer.status == 200, answer.body
        return answer.body

    def cell(self, **fields):
        answer = self.ask("/v1/cells", fields)
        assert answer.status == 201, answer.body
        return answer.body["id"]

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics").body)
        samples = [s for family in families for s in family.samples if s.name == f"padded_cell_{name}"]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def wait_for(self, name, value):
        eventually(lambda: self.metric(name) == value)
