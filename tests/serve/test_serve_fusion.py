"""SandboxFusion's interface, through its own client."""

import asyncio
import base64
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from sandbox_fusion import RunCodeRequest, run_code, run_code_async
from serve_harness import CONFIG, SLEEP

SHIPPED = (Path(__file__).parents[2] / "examples/sandbox-fusion.toml").read_text()

# The client uses pydantic's old names.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def run(server, code, language="python", **fields):
    fields.setdefault("run_timeout", 120)
    return run_code(RunCodeRequest(code=code, language=language, **fields), server.url, max_attempts=1)


def ending(answer):
    return answer.status.value, answer.run_result.status.value, answer.run_result.return_code


def post(server, code, **fields):
    return server.ask("/run_code", {"code": code, "language": "python", **fields})


def encoded(content):
    return base64.b64encode(content).decode()


def test_a_program_runs_as_a_file(server):
    answer = run(
        server, "import sys; print(__name__, input(), sys.argv); print('é', file=sys.stderr); 1", stdin="a"
    )
    assert ending(answer) == ("Success", "Finished", 0)
    assert (answer.run_result.stdout, answer.run_result.stderr) == ("__main__ a ['main.py']\n", "é\n")
    assert (answer.message, answer.compile_result, answer.files) == ("", None, {})
    assert server.get("/v1/ping")[:2] == (200, "pong")


def test_failures_have_their_status_and_traceback(server):
    assert ending(run(server, "raise SystemExit(3)")) == ("Failed", "Finished", 3)
    answer = run(server, "input()")
    assert ending(answer) == ("Failed", "Finished", 1)
    assert "line 1" in answer.run_result.stderr and "EOFError" in answer.run_result.stderr


@pytest.mark.parametrize("code", [SLEEP, "print('asleep')\nwhile True: pass"])
def test_a_timeout_keeps_the_output(server, code):
    answer = run(server, code, run_timeout=1.5)
    assert ending(answer) == ("Failed", "TimeLimitExceeded", None)
    assert (answer.run_result.stdout, answer.run_result.stderr) == ("asleep\n", "")


def test_files_go_in_and_come_back(server):
    files = {"a/in.bin": encoded(b"\xff"), "main.py": encoded(b"X = 7"), "gone": encoded(b""), "null": None}
    code = "import main, os; os.remove('gone'); open('out', 'w').write(str(main.X)); open('other', 'w')"
    answer = run(
        server, code, files=files, fetch_files=["./out", "a/in.bin", "gone", "null", "a", "/etc/passwd"]
    )
    assert answer.files == {"./out": encoded(b"7"), "a/in.bin": encoded(b"\xff")}


def test_pytest_runs_under_the_shipped_policy(start):
    server = start(policy=SHIPPED)
    files = {"sums.py": encoded(b"def add(a, b): return a + b")}
    code = "from sums import add\ndef test_small(tmp_path):\n    assert add(1, 2) == {}"
    answer = run(server, code.format(3), "pytest", files=files)
    assert ending(answer) == ("Success", "Finished", 0) and "1 passed" in answer.run_result.stdout
    answer = run(server, code.format(4), "pytest", files=files)
    assert ending(answer) == ("Failed", "Finished", 1) and "assert 3 == 4" in answer.run_result.stdout
    assert ending(run(server, "", "pytest")) == ("Failed", "Finished", 5)


def test_limits_are_clamped(start):
    server = start(policy='[limits]\nmemory = "128MiB"\nwall = "2s"')
    for wish in (1024, 1e30, 0, -1):
        assert (
            post(server, "pass", memory_limit_MB=wish, run_timeout=1e30, extra=1).body["status"] == "Success"
        )
    assert post(server, SLEEP, run_timeout=600).body["run_result"]["status"] == "TimeLimitExceeded"
    for wish, size in ((1024, 200), (40, 80)):
        result = post(server, f"x = b'x' * ({size} << 20)", memory_limit_MB=wish).body["run_result"]
        assert result["return_code"] in (1, 137) and "emory" in result["stderr"]


@pytest.mark.parametrize(
    "fields, cause",
    [
        ({"language": "cpp"}, "language: unknown variant `cpp`, expected `python` or `pytest`"),
        ({"stdin": 1}, "stdin: invalid type"),
        ({"files": {"a": "not base64!"}}, 'files["a"]: not base64'),
        ({"files": {"../a": ""}}, "files: cannot write"),
        ({"files": dict.fromkeys(map(str, range(10_001)))}, "more than 10000"),
    ],
)
def test_a_wrong_field_is_named(server, fields, cause):
    answer = post(server, "", **fields)
    assert answer.status == 422 and cause in answer.body["detail"]


def test_a_full_queue_makes_requests_wait_and_then_try_again(start):
    server = start("--jobs", 1, "--queue", 0)
    running = server.send("/v1/run", {"code": SLEEP})
    server.wait_for("running", 1)
    assert post(server, "").status == 504
    with ThreadPoolExecutor(20) as threads:
        answers = threads.map(lambda number: post(server, f"print({number})"), range(20))
        running.close()
        assert [answer.body["run_result"]["stdout"] for answer in answers] == [f"{n}\n" for n in range(20)]


def test_waiting_for_a_core_is_no_timeout(start):
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        server = start("--jobs", 8)
    finally:
        os.sched_setaffinity(0, cores)
    code = "import time\nwhile time.process_time() < 0.5: pass"
    with ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(lambda _: run(server, code, run_timeout=2), range(8)))
    assert [ending(answer) for answer in answers] == [("Success", "Finished", 0)] * 8
    assert max(answer.run_result.execution_time for answer in answers) > 2


def test_the_stack_can_grow_as_far_as_the_memory(server):
    # Each level goes through C, and so takes room on the stack.
    code = """import functools, resource, sys
sys.setrecursionlimit(10**6)
@functools.cache
def depth(n): return n and depth(n - 1) + 1
print(resource.getrlimit(resource.RLIMIT_STACK)[0] >> 20)
print(depth(40_000) if sys.version_info < (3, 12) or sys.implementation.name != "cpython" else 40_000)"""
    assert post(server, code, memory_limit_MB=400).body["run_result"]["stdout"] == "400\n40000\n"


def test_long_runs_leave_their_turns_to_other_requests(start):
    server = start("--jobs", 1)
    body = {"code": SLEEP, "language": "python", "run_timeout": 200}
    waiting = [server.send("/run_code", body) for _ in range(3)]
    server.wait_for("running", 3)
    assert run(server, "print(1)").run_result.stdout == "1\n"
    for connection in waiting:
        connection.close()
    server.wait_for("running", 0)


def test_a_run_that_grows_without_a_turn_starts_again_with_one(start, tmp_path):
    (shared := tmp_path / "shared").mkdir()
    server = start("--jobs", 1, policy=CONFIG + f'[[files]]\npath = "{shared}"\nat = "/shared"\nwrite = true')
    code = """import os, time
with open("/shared/starts", "a") as starts: starts.write("x")
while not os.path.exists("/shared/grow"): time.sleep(0.01)
held = b"x" * (50 << 20)
while not os.path.exists("/shared/end"): time.sleep(0.01)
print(1)"""
    growing = server.send("/run_code", {"code": code, "language": "python", "run_timeout": 200})
    server.wait_for("running", 1)
    holder = server.send("/v1/run", {"code": SLEEP})
    server.wait_for("running", 2)
    (shared / "grow").touch()
    server.wait_for("running", 1)
    (shared / "end").touch()
    holder.close()
    assert server.read(growing).body["run_result"]["stdout"] == "1\n"
    assert (shared / "starts").read_text() == "xx"


def test_a_late_answer_is_a_504_and_is_kept_for_the_next_try(start):
    server = start("--jobs", 1)
    holder = server.send("/v1/run", {"code": SLEEP})
    server.wait_for("running", 1)
    timeouts = {"compile_timeout": 0, "run_timeout": 1}
    assert post(server, "print(1)", **timeouts).status == 504
    holder.close()
    server.wait_for("runs_total", 1)
    assert post(server, "print(1)", **timeouts).body["run_result"]["stdout"] == "1\n"
    assert server.metric("runs_total") == 1


def test_a_token_goes_in_the_url(start):
    server = start(token="s3cret")
    request, url = (
        RunCodeRequest(code="print(1)", language="python"),
        server.url.replace("//", "//me:s3cret@"),
    )
    assert run_code(request, url, max_attempts=1).run_result.stdout == "1\n"
    assert asyncio.run(run_code_async(request, url, max_attempts=1)).run_result.stdout == "1\n"
    assert post(server, "").status == 401
