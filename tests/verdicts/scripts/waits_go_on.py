"""A handler that does not raise lets each wait go on, until a child ends and so frees it."""

import fcntl
import os
import select
import selectors
import signal
import socket
import time


def held_by_a_child(hold):
    """Gives the ends of a pipe and a socket that the child keeps open, and its id."""
    (reader, writer), (near, far) = os.pipe(), socket.socketpair()
    child = os.fork()
    if not child:
        hold(os.open("locked", os.O_RDWR | os.O_CREAT))
        os.write(writer, b".")
        time.sleep(0.03)
        os._exit(0)
    os.close(writer)
    far.close()
    os.read(reader, 1)
    return reader, near, child


def poll(fd):
    watched = select.poll()
    watched.register(fd)
    return watched.poll()


def select_one(fd):
    with selectors.DefaultSelector() as selector:
        selector.register(fd, selectors.EVENT_READ)
        return selector.select()


def with_file(lock):
    with open("locked", "r+") as file:
        lock(file, fcntl.LOCK_EX)


def until_broken(write):
    try:
        while True:
            write(bytes(1 << 16))
    except ConnectionError:
        pass


WAITS = {
    "read": lambda: os.read(pipe, 1),
    "raw file": lambda: open(pipe, "rb", 0, closefd=False).read(1),
    "whole file": lambda: open(pipe, "rb", closefd=False).read(),
    "line": lambda: open(pipe, closefd=False).readline(),
    "readinto": lambda: open(pipe, "rb", 0, closefd=False).readinto(bytearray(1)),
    "write": lambda: until_broken(lambda data: os.write(near.fileno(), data)),
    "file write": lambda: until_broken(open(near.fileno(), "wb", 0, closefd=False).write),
    "recv": lambda: near.recv(1),
    "sendall": lambda: until_broken(near.sendall),
    "select": lambda: select.select([pipe], [], []),
    "poll": lambda: poll(pipe),
    "selector": lambda: select_one(pipe),
    "flock": lambda: with_file(fcntl.flock),
    "lockf": lambda: with_file(fcntl.lockf),
    "sleep": lambda: time.sleep(0.01),
    "wait": os.wait,
    "waitpid": lambda: os.waitpid(child, 0),
}

signal.signal(signal.SIGALRM, lambda *_: None)
signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
failed = []
for name, wait in WAITS.items():
    lock = fcntl.lockf if name == "lockf" else fcntl.flock
    pipe, near, child = held_by_a_child(lambda fd, lock=lock: lock(fd, fcntl.LOCK_EX))
    try:
        wait()
    except InterruptedError:
        failed.append(name)
    if not name.startswith("wait") or name in failed:
        os.waitpid(child, 0)
signal.setitimer(signal.ITIMER_REAL, 0)
assert not failed, failed
