"""Large bodies, a full queue, clients that leave, and shutting down."""

import signal
import time
from pathlib import Path

import pytest
from serve_harness import EVENTS, SLEEP, events, eventually

PISTON_SLEEP = {"language": "python", "version": "*", "files": [{"content": SLEEP}]}


def test_an_oversized_body_gets_413(start):
    server = start("--max-body", 100)
    assert server.ask("/v1/run", b'{"code": "1"}'.ljust(100)).status == 200
    for body in [b" " * 101, b" " * 20_000_000, iter([b" " * 60] * 2)]:
        answer = server.ask("/v1/run", body)
        assert (answer.status, "--max-body" in answer.body["message"]) == (413, True)
    assert server.ask("/v1/run", None, {"Content-Length": str(1 << 40)}).status == 413


def test_a_full_queue_gets_429_and_then_moves_on(start):
    server = start("--jobs", 1, "--queue", 1)
    running = server.send("/v1/run", {"code": SLEEP})
    server.wait_for("running", 1)
    waiting = server.send("/v1/run", {"code": "2"})
    server.wait_for("waiting", 1)
    refused = server.ask("/v1/run", {"code": "3"})
    assert (refused.status, refused.headers["Retry-After"]) == (429, "1")
    assert server.get("/healthz").status == 200
    running.close()
    assert server.read(waiting).body["value"] == 2
    assert server.metric("requests_total", route="/v1/run", code="429") == 1


@pytest.mark.parametrize(
    "path, body, headers",
    [
        ("/v1/run", {"code": SLEEP}, {}),
        ("/v1/run", {"code": SLEEP}, EVENTS),
        ("/v1/run", {"code": SLEEP, "cases": [{"expected": ""}] * 3}, {}),
        ("/v1/run", {"code": SLEEP, "tests": "import solution\nassert solution"}, {}),
        ("/v1/run", {"code": "", "tests": f"{SLEEP}\nassert True"}, {}),
        ("/run_code", {"code": SLEEP, "language": "python", "run_timeout": 300}, {}),
        ("/v1/cells/{}/run", {"code": SLEEP}, {}),
        ("/api/v2/execute", PISTON_SLEEP, {}),
    ],
)
def test_a_client_that_leaves_frees_its_cell(start, path, body, headers):
    server = start()
    connection = server.send(path.format(server.cell()), body, headers)
    server.wait_for("running", 1)
    if headers:
        next(events(connection.getresponse()))
    connection.close()
    server.wait_for("running", 0)
    assert (server.metric("waiting"), server.metric("cells")) == (0, 0 if "cells" in path else 1)


@pytest.mark.parametrize("handler, kept", [("default_int_handler", 2), ("SIG_IGN", 1)])
def test_a_client_that_leaves_a_run_with_recover_keeps_its_cell(start, handler, kept):
    server = start()
    cell = server.cell()
    server.run(f"import signal; signal.signal(2, signal.{handler}); x = 1", cell)
    connection = server.send(f"/v1/cells/{cell}/run", {"code": f"x = 2\n{SLEEP}", "recover": True}, EVENTS)
    next(events(connection.getresponse()))
    connection.close()
    after = server.run("x", cell)
    assert after["value"] == kept
    assert ["variables went back" in one["why"] for one in after["refused"]] == [True] * (kept == 1)


def test_a_client_that_leaves_at_once_keeps_its_cell(start):
    server = start()
    for delay in [0, 0.0005, 0.001, 0.002, 0.004, 0.008] * 2:
        cell = server.cell()
        server.run("x = 1", cell)
        connection = server.send(f"/v1/cells/{cell}/run", {"code": SLEEP, "recover": True})
        time.sleep(delay)
        connection.close()
        assert server.run("x", cell)["value"] == 1


def test_a_client_that_leaves_the_queue_leaves_its_cell_as_it_was(start):
    server = start("--jobs", 1)
    cell = server.cell()
    running = server.send("/v1/run", {"code": SLEEP})
    server.wait_for("running", 1)
    waiting = server.send(f"/v1/cells/{cell}/run", {"code": "x = 1"})
    server.wait_for("waiting", 1)
    waiting.close()
    server.wait_for("waiting", 0)
    running.close()
    assert server.run("'x' in dir()", cell)["value"] is False


def test_sigterm_finishes_the_requests_in_progress(start):
    server = start(drain=300)
    server.cell()
    body = b'{"code": "import time; time.sleep(0.5); 7"}'
    # Its body is held back, so it is surely unfinished when the signal comes.
    connection = server.send("/v1/run", None, {"Content-Length": str(len(body))})
    server.wait_for("waiting", 1)
    server.process.terminate()
    assert "finishing" in server.process.stderr.readline()
    connection.send(body)
    assert server.read(connection).body["value"] == 7
    assert server.process.wait(60) == 0


@pytest.mark.parametrize("drain", [1, 300])
def test_the_timeout_or_a_second_signal_ends_what_is_left(start, drain):
    server = start(drain=drain)
    cell = server.cell()
    pid = server.run("import os; os.getpid()", cell)["value"]
    connection = server.send(f"/v1/cells/{cell}/run", {"code": SLEEP})
    server.wait_for("running", 1)
    server.process.terminate()
    assert "finishing" in server.process.stderr.readline()
    if drain > 1:
        server.process.send_signal(signal.SIGINT)
    assert server.process.wait(60) == 0
    eventually(lambda: not Path(f"/proc/{pid}/fd/1").exists())
    connection.close()


PISTON = '{"language": "python", "version": "*", '


@pytest.mark.parametrize(
    "path, body, message",
    [
        ("/v1/cells", '{"limits": {"cpu": [@]}}', "limits: is past 4096 bytes"),
        ("/v1/run", '{"code": "", "limits": {"cpu": [@]}}', "limits: is past 4096 bytes"),
        ("/v1/run", '{"code": "", "cases": [@]}', "cases: has more than 10000 entries"),
        (
            "/api/v2/execute",
            PISTON + '"files": [{"content": ""}], "args": [@]}',
            "args: has more than 100000",
        ),
        ("/api/v2/execute", PISTON + '"files": [@]}', "files cannot exceed the configured limit of 10000"),
    ],
)
def test_a_long_list_is_refused_before_it_takes_memory(start, path, body, message):
    server = start()

    def peak_mib():
        return int(Path(f"/proc/{server.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) >> 10

    before = peak_mib()
    answer = server.ask(path, body.replace("@", '"",' * 5_000_000 + '""'))
    assert answer.status == 400 and answer.body["message"].startswith(message)
    # The body has 15 MiB.
    assert peak_mib() - before < 60
