"""Look-ups. The addresses that are not on loopback are only ever looked up, and no test connects to one."""

import json

import pytest
from network_support import canary

# These are for documentation, and so not public: a name leads to them only if they are listed.
LISTED = ["203.0.113.9", "203.0.113.7", "[2001:db8::9]"]
FINDING = """
import socket

def find(name):
    try:
        return sorted({entry[4][0] for entry in socket.getaddrinfo(name, 443)})
    except socket.gaierror as error:
        return error
"""


@pytest.mark.parametrize("engine", ["cpython", "rustpython"])
def test_only_listed_names_reach_the_resolver(machine, engine):
    names = "api.test=203.0.113.9 api.test=2001:db8::9 a.b.wild.test=203.0.113.7 down.wild.test=fail"
    code = """
assert find("API.test.") == ["2001:db8::9", "203.0.113.9"]
assert socket.gethostbyname("a.b.wild.test") == "203.0.113.7"
assert find("localhost") == find(socket.gethostname()) == ["127.0.0.1"]
for name in ("secret.test", "wild.test", "notwild.test", "x.api.test", "api.test.evil.test", "bare"):
    assert find(name).errno == socket.EAI_NONAME and "not on `ok_hosts`" in str(find(name)), find(name)
missing, failing = find("missing.wild.test"), find("down.wild.test")
assert (missing.errno, failing.errno) == (socket.EAI_NONAME, socket.EAI_AGAIN)
assert "ok_hosts" not in str(missing) + str(failing)
assert socket.getnameinfo(("203.0.113.9", 443), socket.NI_NUMERICSERV) == ("203.0.113.9", "443")
"""
    refused = machine.refusals(
        FINDING + code, names=names, ok_hosts=["api.test", "*.wild.test", *LISTED], engine=engine
    )
    assert list(refused)[:2] == ["resolve secret.test", "resolve wild.test"] and len(refused) == 6
    assert list(dict.fromkeys(machine.asked())) == [
        "api.test",
        "a.b.wild.test",
        "missing.wild.test",
        "down.wild.test",
    ]
    assert machine.asked().count("api.test") == 1


def test_a_name_does_not_lead_inwards(machine, http_port):
    with canary("127.0.0.2") as port:
        code = f"""
for name in ("private.test", "hidden.test", "near.test"):
    assert "must themselves be on `ok_hosts`" in str(find(name)), find(name)
assert find("mixed.test") == ["203.0.113.9"]
for host in ("near.test", "127.0.0.2"):
    try:
        socket.create_connection((host, {port}))
    except OSError:
        continue
"""
        names = "private.test=10.0.0.1 hidden.test=::ffff:127.0.0.2 near.test=127.0.0.2 mixed.test=10.0.0.1 "
        machine.refusals(
            FINDING + code, names=names + "mixed.test=203.0.113.9", ok_hosts=[f"*.test:{port}", *LISTED]
        )
        # The address is listed, but for another port.
        code = f"import socket; socket.create_connection(('near.test', {port}))"
        outcome = machine.outcome(code, names=names, ok_hosts=[f"near.test:{port}", f"127.0.0.2:{http_port}"])
    assert outcome["error"]["type"] == "PermissionError" and "themselves" in outcome["error"]["message"]


def test_forged_queries_carry_nothing_out(machine):
    code = r"""
        import socket, struct

        def ask(labels, kind=1):
            name = b"".join(bytes([len(label)]) + label for label in labels)
            query = struct.pack("!6H", 7, 0x100, 1, 0, 0, 0) + name + struct.pack("!xHH", kind, 1)
            with socket.create_connection(("127.0.0.53", 53)) as server:
                server.sendall(struct.pack("!H", len(query)) + query)
                reply = server.recv(999)
            return reply and reply[5] & 15

        assert ask([b"fine", b"wild", b"test"]) == 0
        for labels in ([b"evil.test\0", b"wild", b"test"], [b"a.wild", b"test"], [b"a b", b"wild", b"test"],
                       [b"\x1b[2J", b"wild", b"test"], [b"a" * 63] * 4 + [b"wild", b"test"], []):
            assert ask(labels) == 3, labels
        assert ask([b"text", b"wild", b"test"], kind=16) == 4
        assert ask([b"a" * 64, b"wild", b"test"]) == b""
    """
    refused = machine.refusals(code, names="fine.wild.test=203.0.113.9", ok_hosts=["*.wild.test", *LISTED])
    assert set(machine.asked()) == {"fine.wild.test"}
    assert "only the addresses" in refused["resolve text.wild.test"] and "\x1b" not in "".join(refused)


def test_a_look_up_that_hangs_holds_up_no_connection_and_no_limit(machine, http_port):
    code = f"""
        import socket, threading, time, urllib.request
        threading.Thread(target=socket.gethostbyname, args=["slow.test"], daemon=True).start()
        time.sleep(0.5)
        open("note", "w").close()
        print(urllib.request.urlopen("http://127.0.0.1:{http_port}/").status, flush=True)
        socket.gethostbyname("slow.test")
    """
    hosts = ["slow.test", f"127.0.0.1:{http_port}"]
    outcome = machine.outcome(code, names="slow.test=never", ok_hosts=hosts, **{"limits.wall": "5s"})
    assert (outcome["stdout"], outcome["limit"], machine.asked()) == ("200\n", "wall", ["slow.test"])


def test_the_audit_log_has_the_name_and_the_address(machine, http_port, tmp_path):
    code = (
        f"import socket; socket.create_connection(('api.test', {http_port})); socket.gethostbyname('no.test')"
    )
    hosts, log = [f"api.test:{http_port}", f"127.0.0.1:{http_port}"], tmp_path / "audit.jsonl"
    machine.outcome(code, names="api.test=127.0.0.1", ok_hosts=hosts, **{"audit.path": str(log)})
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    verdicts = [
        (x["request"], x["subject"], x["allowed"]) for x in lines if x["request"] in ("resolve", "connect")
    ]
    # libc asks twice for a name that is not found.
    assert list(dict.fromkeys(verdicts)) == [
        ("resolve", "api.test", True),
        ("connect", f"api.test:{http_port} at 127.0.0.1", True),
        ("resolve", "no.test", False),
    ]


def test_doctor_tries_the_relay_and_looks_each_name_up(machine):
    hosts = ["api.test", "db.test:5432", "typo.test", "*.wild.test", *LISTED]
    done = machine.supervisor("doctor", names="api.test=203.0.113.9 db.test=10.0.0.1", ok_hosts=hosts)
    assert done.returncode == 0, done.stdout
    for claim in (
        "a cell reaches a host that is on `ok_hosts`",
        "the `network` limit",
        "the `connections` limit",
    ):
        assert f"ok    {claim}" in done.stdout
    notes = [line for line in done.stdout.splitlines() if line.startswith("note") and ".test" in line]
    assert len(notes) == 2 and "db.test" in notes[0] and "private" in notes[0] and "typo.test" in notes[1]
