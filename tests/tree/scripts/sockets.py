"""Unix sockets with a path, in a cell that may have several processes."""

import asyncio
import errno
import os
import signal
import socket
import stat


def refusal(function, *args):
    try:
        function(*args)
    except OSError as error:
        return errno.errorcode[error.errno]


def listener(path):
    server = socket.socket(socket.AF_UNIX)
    server.bind(path)
    server.listen(4096)
    return server


def client(path):
    made = socket.socket(socket.AF_UNIX)
    made.connect(path)
    return made


with listener("/tmp/s") as server:
    os.chmod("s", 0o600)
    assert stat.S_ISSOCK(os.stat("s").st_mode) and server.getsockname() == "/tmp/s"
    assert not server.get_inheritable() and refusal(listener, "s") == "EADDRINUSE"
    if not (child := os.fork()):
        with client("s") as near:
            near.sendall(near.getpeername().encode())
        os._exit(0)
    assert server.accept()[0].recv(99) == b"/tmp/s" and os.waitpid(child, 0)[1] == 0

    signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        server.accept()
    except KeyboardInterrupt:
        pass

    # Connections that nobody accepts hold no descriptor, so the queue is short whatever was asked for.
    for _ in range(200):
        with socket.socket(socket.AF_UNIX) as waiting:
            waiting.setblocking(False)
            if full := refusal(waiting.connect, "s"):
                break
    assert full == "EAGAIN", full
assert [refusal(client, path) for path in ("s", "none")] == ["ECONNREFUSED", "ENOENT"]
assert [refusal(listener, path) for path in ("\0abstract", "/usr/s")] == ["EPERM", "EACCES"]

# A listener counts for as long as it lives, with or without its name.
servers = [listener(f"/var/tmp/{number}") for number in range(16)]
os.remove("/var/tmp/0")
assert refusal(listener, "one-more") == "ENOBUFS"
for server in servers:
    server.close()


async def echo():
    async def answer(reader, writer):
        writer.write(await reader.readline())
        writer.close()

    async with await asyncio.start_unix_server(answer, "/dev/shm/echo"):
        reader, writer = await asyncio.open_unix_connection("/dev/shm/echo")
        writer.write(b"hello\n")
        heard = await reader.read()
        writer.close()
        return heard


assert asyncio.run(echo()) == b"hello\n"
