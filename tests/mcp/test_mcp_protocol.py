"""What the protocol's text requires, and the official client does not try: batches, and the tools' hints."""

import contextlib
import json
import os
import select
import subprocess
import sys
from pathlib import Path

import pytest

SUPERVISOR = os.environ.get("PADDED_CELL_TEST_SUPERVISOR") or str(
    Path(__file__).parents[2] / "target/debug/supervisor"
)
HELLO = {"protocolVersion": "2025-03-26", "capabilities": {}, "clientInfo": {"name": "t", "version": "1"}}
INVALID_REQUEST = -32600


def message(method, id=None, **params):
    return {"jsonrpc": "2.0", "method": method, "params": params, **({} if id is None else {"id": id})}


def python(id, code, **others):
    return message("tools/call", id, name="run_python", arguments={"code": code, **others})


class Peer:
    def __init__(self, process):
        self.process = process

    def tell(self, value):
        self.process.stdin.write(json.dumps(value).encode() + b"\n")

    def hear(self):
        assert select.select([self.process.stdout], [], [], 20)[0], "there is no answer"
        return json.loads(self.process.stdout.readline())

    def ask(self, value):
        self.tell(value)
        return self.hear()


@contextlib.contextmanager
def server(*settings):
    command = [SUPERVISOR, "mcp", "--engine=cpython", "--python", sys.executable, "--set=limits.wall='5m'"]
    command += [f"--set={setting}" for setting in settings]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            peer = Peer(process)
            assert peer.ask(message("initialize", 0, **HELLO))["result"]["protocolVersion"] == "2025-03-26"
            peer.tell(message("notifications/initialized"))
            yield peer
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def peer():
    with server() as peer:
        yield peer


def by_id(answers):
    return {answer.get("id"): answer for answer in answers}


def test_a_batch_is_answered_in_one_array_and_its_calls_run_in_order(peer):
    notification = message("notifications/roots/list_changed")
    answers = peer.ask([python(1, "x = 6"), notification, message("ping", "p"), python(2, "x * 7")])
    assert len(answers) == 3 and by_id(answers)["p"]["result"] == {}
    assert by_id(answers)[2]["result"]["content"][0]["text"] == "42"
    peer.tell([notification, notification])
    assert peer.ask(message("ping", 3))["id"] == 3


def test_a_bad_member_spoils_no_other(peer):
    members = [
        7,
        message("initialize", 10, **HELLO),
        message("ping", 11),
        message("ping", 11),
        message("no", 12),
    ]
    codes = [(answer.get("id"), answer.get("error", {}).get("code")) for answer in peer.ask(members)]
    refused = [(id, INVALID_REQUEST) for id in (None, 10, 11)]
    assert sorted(codes, key=str) == sorted([*refused, (11, None), (12, -32601)], key=str)


@pytest.mark.parametrize(("batch", "cause"), [([], "empty"), ([0] * 200_000, "more than 100000 values")])
def test_a_batch_that_cannot_be_read_gets_one_error(peer, batch, cause):
    error = peer.ask(batch)["error"]
    assert error["code"] == INVALID_REQUEST and cause in error["message"]


def test_a_batch_holds_up_no_other_request_and_waits_for_none_that_is_cancelled(peer):
    peer.tell([message("ping", 20), python(21, "import time; time.sleep(300)", session="slow")])
    assert peer.ask(message("ping", 22))["id"] == 22
    assert list(by_id(peer.ask(message("notifications/cancelled", requestId=21)))) == [20]


def test_what_a_batch_has_so_far_is_sent_when_the_input_ends():
    with server() as peer:
        peer.tell([message("ping", 1), python(2, "import time; time.sleep(300)")])
        peer.process.stdin.close()
        assert list(by_id(peer.hear())) == [1]


@pytest.mark.parametrize("hosts", [[], ["api.test"]])
def test_the_hints_claim_no_more_than_the_policy_gives(hosts, tmp_path):
    grant = f"files=[{{path={json.dumps(str(tmp_path))}, at='/data', write=true}}]"
    with server(f"ok_hosts={hosts}", "ok_programs=['sh']", grant) as peer:
        tools = peer.ask(message("tools/list", 1))["result"]["tools"]
    hints = {tool["name"]: tool["annotations"] for tool in tools}
    assert {name: hint["openWorldHint"] for name, hint in hints.items()} == {
        "run_python": bool(hosts),
        "run_command": bool(hosts),
        "reset": False,
    }
    assert all(hint["destructiveHint"] and not hint["readOnlyHint"] for hint in hints.values())
    assert [name for name, hint in hints.items() if hint.get("idempotentHint")] == ["reset"]
