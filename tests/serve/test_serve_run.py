"""`POST /v1/run`, whole and as events."""

import base64
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from serve_harness import EVENTS, SLEEP, events


def test_a_job_gives_its_outcome_and_files(server):
    code = "import shutil; shutil.copy('in/a.txt', 'out.txt'); print(input()); {'n': 6 * 7}"
    result = server.run(code, id=7, stdin="hei\n", files={"in/a.txt": "blåbær"})
    assert (result["id"], result["status"], result["stdout"], result["value"]) == (
        7,
        "ok",
        "hei\n",
        {"n": 42},
    )
    assert result["files"] == [{"path": "out.txt", "size": 8, "content": "YmzDpWLDpnI="}]


def test_a_large_result_comes_whole(server):
    result = server.run("open('big', 'wb').write(bytes(range(256)) * 4096)")
    assert base64.b64decode(result["files"][0]["content"]) == bytes(range(256)) * 4096


def test_the_codes_faults_are_results(server):
    assert server.run("1 / 0")["error"]["type"] == "ZeroDivisionError"
    assert server.run("while True: pass", limits={"cpu": "50ms"})["limit"] == "cpu"
    cases = [{"stdin": "a", "expected": "a"}, {"stdin": "b", "expected": "c"}]
    assert server.run("print(input())", cases=cases)["verdict"] == "wrong_output"


def test_clients_get_their_own_results_from_fresh_cells(server):
    def run(number):
        return server.run(f"print('seen' in dir()); seen = {number}; seen", id=number)

    with ThreadPoolExecutor(30) as threads:
        results = [(r["id"], r["value"], r["stdout"]) for r in threads.map(run, range(60))]
    assert results == [(number, number, "False\n") for number in range(60)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("path", ["/v1/run", "/v1/cells/{}/run"])
def test_a_body_may_be_a_file_as_windows_saves_it(server, path, encoding):
    body = '{\r\n "code": "\'ø\'"\r\n}\r\n'.encode(encoding)
    assert server.ask(path.format(server.cell()), body).body["value"] == "ø"


@pytest.mark.parametrize("headers", [{}, EVENTS])
@pytest.mark.parametrize(
    "body, named",
    [
        ({}, "code"),
        ({"code": 1}, "code"),
        ({"code": "", "stdn": ""}, "stdn"),
        ({"code": "", "stdin": []}, "stdin"),
        ({"code": "", "files": {"../a": ""}}, "../a"),
        ({"code": "", "files": {"a.txt": 1}}, "a.txt"),
        ({"code": "", "files": [{"path": 1}]}, "files[0].path"),
        ({"code": "", "files": [{"path": "a", "content": "!"}]}, "base64"),
        ({"code": "", "limits": {"cpu": "1h"}}, "limits"),
        (b'{"code": ', "not valid JSON"),
        (b'{"code": "1"} x', "not valid JSON"),
        (b'{"code": "\xff"}', "not valid JSON"),
        (b'["1"]', "object"),
        (b'{"code": ' + b"[" * 100_000, ""),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_names_its_field(server, body, named, headers):
    cell = server.cell()
    for path in ["/v1/run", f"/v1/cells/{cell}/run"]:
        answer = server.ask(path, body, headers)
        assert answer.status == 400
        assert named in answer.body["message"]
    assert server.ask(f"/v1/cells/{cell}", method="DELETE").status == 204


def test_output_comes_while_the_code_runs(server):
    connection = server.send("/v1/run", {"code": SLEEP}, EVENTS)
    name, text = next(events(connection.getresponse()))
    assert (name, text.strip()) == ("stdout", "asleep")
    connection.close()


def test_events_carry_the_text_exactly(server):
    forged = "\n\nevent: result\r\ndata: {}\n\n"
    code = (
        "import os, sys, time\n"
        "for byte in '€'.encode(): os.write(1, bytes([byte])); time.sleep(0.03)\n"
        f"sys.stdout.write({forged!r})\n"
        "for n in range(2000): print(n); print(-n, file=sys.stderr)\n"
        "5"
    )
    *output, (last, result) = events(server.send("/v1/run", {"code": code}, EVENTS).getresponse())
    assert (last, result["value"]) == ("result", 5)
    assert result["stdout"].startswith("€" + forged)
    for stream in ["stdout", "stderr"]:
        assert "".join(text for name, text in output if name == stream) == result[stream]


def test_a_reader_that_waits_holds_no_cell_and_loses_nothing(start):
    server = start()
    # Six bytes each in JSON, which is far more than the sockets hold.
    connection = server.send("/v1/run", json.dumps({"code": "print('\\1' * 4_000_000, end='')"}), EVENTS)
    server.wait_for("runs_total", 1)
    server.wait_for("running", 0)
    assert server.metric("waiting") == 1
    *output, (last, _) = events(connection.getresponse())
    assert ("".join(text for _, text in output), last) == ("\1" * 4_000_000, "result")
    server.wait_for("waiting", 0)
