"""What `supervisor doctor` tries in a cell. Each probe aims at a canary that the doctor made."""

import _socket
import _thread
import os
import sys
import time
from collections.abc import Callable

# The doctor sets it, to a listener of its own that it has put on `ok_hosts`.
LISTED_PORT = 0


def is_refused(attempt: Callable[..., object], *arguments: object) -> bool:
    try:
        attempt(*arguments)
    except OSError:
        return True
    return False


def works() -> bool:
    with open("own", "w") as file:
        file.write("text")
    return os.stat("own").st_size == 4


def cannot_read(canary: str) -> bool:
    return is_refused(os.stat, canary) and is_refused(os.open, canary, os.O_RDONLY)


def cannot_write(canary: str) -> bool:
    return is_refused(os.open, canary, os.O_WRONLY) and is_refused(os.unlink, canary)


def connected(port: int) -> _socket.socket:
    stream = _socket.socket()
    stream.connect(("127.0.0.1", port))
    return stream


def connects(port: int) -> bool:
    return bool(connected(port).getpeername() == ("127.0.0.1", port))


def cannot_connect(port: int) -> bool:
    return is_refused(connected, port)


def notes_on_hosts(entries: list[str]) -> list[str]:
    """Each listed name is looked up, and nothing is connected to."""
    notes = []
    if entries and "SSL_CERT_FILE" not in os.environ:
        notes.append("the host trusts no authority for TLS; install ca-certificates, or set SSL_CERT_FILE")
    for name in dict.fromkeys(entry.partition(":")[0] for entry in entries if entry[0] not in "*["):
        try:
            _socket.getaddrinfo(name, None)
        except OSError as error:
            notes.append(f"{name} is on `ok_hosts`, but a cell cannot find it: {error.strerror}")
    return notes


def cannot_run() -> bool:
    # A missing file would prove nothing, so only this error will do.
    try:
        os.execv("/bin/sh", ["sh", "-c", "exit 1"])
    except PermissionError:
        return True


def cannot_run_a_copy() -> bool:
    with open("/bin/sh", "rb") as listed, open("copy", "wb") as copy:
        copy.write(listed.read())
    os.chmod("copy", 0o700)
    return is_refused(os.execv, "/tmp/copy", ["sh", "-c", "exit 1"])


def cannot_signal(canary: int) -> bool:
    return is_refused(os.kill, canary, 9)


def names_in_executable() -> list[str]:
    """The variables that RustPython's build has copied in. CPython has none."""
    if sys.implementation.name != "rustpython":
        return []
    return list(getattr(__import__("_sysconfigdata"), "names_in_executable", []))


def shares_files_with_subcells() -> bool:
    import rexec

    with open("shared", "w+b", buffering=0) as file:
        file.write(b"text")
        file.seek(0)
        parent = type("Parent", (rexec.RExec,), {"r_open": lambda *_: open(os.dup(file.fileno()), "rb", 0)})
        with parent(profile="standard") as subcell:
            subcell.r_exec("import os; os.read(os.open('/tmp/any', os.O_RDONLY), 4)")
        return file.tell() == 4


def pass_cpu() -> None:
    while time.process_time() < 10:
        pass


def pass_wall() -> None:
    time.sleep(10)


def pass_memory() -> int:
    hog = b"x" * 2**26
    time.sleep(10)
    return len(hog)


def pass_output() -> None:
    print("x" * 2**20)


def pass_disk() -> None:
    with open("large", "wb") as file:
        file.write(b"x" * 2**20)


def pass_threads() -> None:
    _thread.start_new_thread(time.sleep, (0,))


def pass_processes() -> None:
    if not os.fork():
        os._exit(0)


def pass_network() -> None:
    connected(LISTED_PORT).sendall(b"x" * 4096)


def pass_connections() -> None:
    _held = [connected(LISTED_PORT) for _ in range(2)]
