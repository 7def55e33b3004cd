"""Lasting cells."""

import os
import re
import select
import signal
from concurrent.futures import ThreadPoolExecutor

from serve_harness import EVENTS, SLEEP, events


def test_a_cell_keeps_its_state_until_it_is_deleted(server):
    cell, other = server.cell(), server.ask("/v1/cells").body["id"]
    assert re.fullmatch("[0-9a-f]{32}", cell) and cell != other
    made = server.run("x = int(input()); open('b', 'wb').write(b'\\xff')", cell, stdin="20\n")
    result = server.run("x + int(open('a').read())", cell, files={"a": "22"})
    assert (result["value"], result["alive"], result["files"]) == (42, True, [])
    assert server.run("x", other)["error"]["type"] == "NameError"
    assert server.run("list(open('b', 'rb').read())", other, files=made["files"])["value"] == [255]
    assert server.ask(f"/v1/cells/{cell}", method="DELETE").status == 204
    assert server.ask(f"/v1/cells/{cell}", method="DELETE").status == 404
    assert server.ask(f"/v1/cells/{cell}/run", {"code": ""}).status == 404
    assert server.ask(f"/v1/cells/{cell}/fork").status == 404


def test_a_notebook_displays_and_recovers(server):
    cell = server.cell(limits={"output": "1KiB"})
    code = "import asyncio; x = await asyncio.sleep(0, 1)\ndisplay({'image/png': b'\\x89'}, raw=True)\nx"
    shown = server.run(code, cell, notebook=True, recover=True)
    assert (shown["displays"], shown["recovered"]) == ([{"image/png": "iQ=="}, {"text/plain": "1"}], False)
    lost = server.run("x = 2; print('x' * 2000)", cell, recover=True)
    assert (lost["limit"], lost["recovered"], lost["alive"]) == ("output", True, True)
    assert server.run("x", cell)["value"] == 1
    assert server.ask(f"/v1/cells/{cell}", method="DELETE").status == 204


def test_forks_go_their_own_ways(server):
    cell = server.cell()
    server.run("seen = []", cell, files={"a": "kept"})

    def branch(number):
        copy = server.ask(f"/v1/cells/{cell}/fork").body["id"]
        return server.run(f"seen.append({number}); seen, open('a').read()", copy)["value"]

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(branch, range(4))) == [[[number], "kept"] for number in range(4)]
    assert server.run("seen", cell)["value"] == []


def test_requests_to_one_cell_take_turns(server):
    cell = server.cell()
    server.run("n = 0", cell)
    with ThreadPoolExecutor(10) as threads:
        values = threads.map(lambda _: server.run("n += 1; n", cell)["value"], range(30))
        assert sorted(values) == list(range(1, 31))


def test_limits_go_only_down_and_pass_to_forks(server):
    raised = server.ask("/v1/cells", {"limits": {"memory": "1TiB"}})
    assert (raised.status, raised.body["message"]) == (400, "limits.memory: cannot be raised above 512MiB")
    cell = server.cell(limits={"output": "1KiB"})
    for one in [server.ask(f"/v1/cells/{cell}/fork").body["id"], cell]:
        result = server.run("print('x' * 2000)", one)
        assert (result["limit"], result["alive"]) == ("output", False)
        assert server.ask(f"/v1/cells/{one}/run", {"code": ""}).status == 404


def test_each_run_streams_only_its_own_output(server):
    cell = server.cell()
    for word in "ab":
        sent = server.send(f"/v1/cells/{cell}/run", {"code": f"print({word!r}, end='')"}, EVENTS)
        output, (last, result) = events(sent.getresponse())
        assert (output, last, result["alive"]) == (("stdout", word), "result", True)
        assert server.run("print(1)", cell)["stdout"] == "1\n"


def test_deleting_a_cell_ends_its_run(server):
    cell = server.cell()
    stream = events(server.send(f"/v1/cells/{cell}/run", {"code": SLEEP}, EVENTS).getresponse())
    next(stream)
    behind = server.send(f"/v1/cells/{cell}/run", {"code": ""})
    assert server.ask(f"/v1/cells/{cell}", method="DELETE").status == 204
    assert list(stream)[-1][0] == "error"
    assert server.read(behind).status == 404


def test_a_cell_whose_code_spoils_a_fork_is_no_fault_of_the_server(server):
    cell = server.cell()
    server.run("import os; os.register_at_fork(before=lambda: os._exit(3))", cell)
    assert server.ask(f"/v1/cells/{cell}/fork").status == 409


def test_a_cell_that_ended_between_runs_is_gone(server):
    cell = server.cell()
    pid = server.run("import os; os.getpid()", cell)["value"]
    process = os.pidfd_open(pid)
    os.kill(pid, signal.SIGKILL)
    assert select.select([process], [], [], 60)[0]
    os.close(process)
    assert server.ask(f"/v1/cells/{cell}/run", {"code": ""}).status == 404


def test_an_idle_cell_expires_and_a_busy_one_does_not(start):
    server = start("--idle-timeout", 3, "--max-cells", 2)
    busy = server.cell()
    stream = events(server.send(f"/v1/cells/{busy}/run", {"code": SLEEP}, EVENTS).getresponse())
    next(stream)
    idle = server.cell()
    server.wait_for("cells", 1)
    assert server.ask(f"/v1/cells/{idle}/run", {"code": ""}).status == 404
    assert server.metric("running") == 1
    server.cell()


def test_the_number_of_cells_is_bounded(start):
    server = start("--max-cells", 1)
    cell = server.cell()
    for path in ["/v1/cells", f"/v1/cells/{cell}/fork"]:
        answer = server.ask(path)
        assert (answer.status, answer.headers["Retry-After"]) == (429, "1")
    server.ask(f"/v1/cells/{cell}", method="DELETE")
    server.cell()


def test_a_cell_runs_listed_programs(start):
    server = start("--set", "ok_programs=['sh', 'cat', 'sleep']")
    path = f"/v1/cells/{server.cell()}/run_command"
    request = {"argv": ["sh", "-c", "cat - a >b; echo $A"], "stdin": "1", "env": {"A": "x"}, "cwd": "d"}
    result = server.ask(path, {**request, "files": {"d/a": "2"}}).body
    assert (result["stdout"], [(f["path"], f["size"]) for f in result["files"]]) == ("x\n", [("d/b", 2)])
    slow = {"argv": ["sh", "-c", "echo early; sleep 300"], "timeout": 2.5}
    (first, early), (last, result) = events(server.send(path, slow, EVENTS).getresponse())
    assert (first, early, last, result["limit"], result["alive"]) == (
        "stdout",
        "early\n",
        "result",
        "wall",
        True,
    )
    assert "`ok_programs`" in server.ask(path, {"argv": ["wc"]}).body["error"]["message"]
    for field, value in (("argv", []), ("argv", "sh"), ("timeout", -1), ("env", {"A": 1})):
        answer = server.ask(path, {"argv": ["sh"], field: value})
        assert answer.status == 400 and field in answer.body["message"]
