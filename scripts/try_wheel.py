"""Tries the library and each part of the command that pip has installed for the Python that runs this."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from padded_cell import Cell

SUPERVISOR = str(Path(sys.executable).with_name("supervisor"))
# Only this environment's Python gives the right answer.
CODE = "import sys; print(sys.prefix, end='')"


def expect(what: str, got: object, wanted: object = sys.prefix) -> None:
    if got != wanted:
        raise SystemExit(f"FAILED: {what} gave {got!r}, not {wanted!r}")
    print(f"ok: {what}, on {sys.version.split()[0]}")


def output(*command: str, stdin: str = "") -> str:
    return subprocess.run(
        command, input=stdin, stdout=subprocess.PIPE, text=True, check=True, timeout=120
    ).stdout


def fetch(path: str, body: bytes | None, *arguments: str) -> str:
    """Starts a server, and makes one request of it."""
    command = [SUPERVISOR, *arguments, "--listen", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        try:
            assert server.stdout
            address = server.stdout.readline().split()[-1].rstrip("/")
            return str(build_opener(ProxyHandler({})).open(address + path, body, 120).read().decode())
        finally:
            server.terminate()


def ask_mcp() -> str:
    hello = {
        "protocolVersion": "2025-06-18",
        "capabilities": {},
        "clientInfo": {"name": "try", "version": "1"},
    }
    call = {"name": "run_python", "arguments": {"code": CODE}}
    with subprocess.Popen(
        [SUPERVISOR, "mcp"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:
        assert server.stdin and server.stdout
        for number, (method, params) in enumerate([("initialize", hello), ("tools/call", call)]):
            request = {"jsonrpc": "2.0", "id": number, "method": method, "params": params}
            print(json.dumps(request), file=server.stdin, flush=True)
            answer = json.loads(server.stdout.readline())
    return str(answer["result"]["content"][0]["text"].strip())


def main(folder: Path) -> None:
    job = json.dumps({"code": CODE})
    (folder / "code.py").write_text(CODE)
    (folder / "index.html").write_text("<p>A page")
    with Cell() as cell:
        expect("the library", cell.run(CODE).stdout)
    expect("supervisor", output(SUPERVISOR, "-c", CODE))
    expect("python -m padded_cell", output(sys.executable, "-m", "padded_cell", "-c", CODE))
    expect("check", output(SUPERVISOR, "check", str(folder / "code.py")), "")
    expect("doctor", output(SUPERVISOR, "doctor").splitlines()[-1].strip(), "This host confines cells.")
    expect("batch", json.loads(output(SUPERVISOR, "batch", "-", stdin=job))["stdout"])
    expect("serve", json.loads(fetch("/v1/run", job.encode(), "serve"))["stdout"])
    expect("mcp", ask_mcp())
    expect("applets", "A page" in fetch("/", None, "applets", str(folder)), True)
    expect("no LGPL code", b"malachite" in Path(SUPERVISOR).read_bytes(), False)


with tempfile.TemporaryDirectory() as scratch:
    main(Path(scratch))
