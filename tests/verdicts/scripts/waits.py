"""Each of these would wait for ever, or until the `wall` limit."""

import fcntl
import os
import select
import signal
import socket
import threading
import time


class Rang(Exception):
    pass


def ring(*_):
    if is_armed:
        is_armed.clear()
        raise Rang


def is_interrupted(wait, *arguments):
    try:
        is_armed.append(True)
        # It repeats, since a signal that comes just before a wait does not end it.
        signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
        wait(*arguments)
    except Rang:
        signal.setitimer(signal.ITIMER_REAL, 0)
        return True
    return False


is_armed = []
signal.signal(signal.SIGALRM, ring)
(empty, full), (quiet, other), lock = os.pipe(), socket.socketpair(), threading.Lock()
lock.acquire()
first, second = (os.open("locked", os.O_RDWR | os.O_CREAT) for _ in range(2))
fcntl.flock(first, fcntl.LOCK_EX)
child = os.fork() or time.sleep(200)

assert is_interrupted(os.read, empty, 1)
assert is_interrupted(select.select, [empty], [], [])
assert is_interrupted(lambda: [os.write(full, bytes(4096)) for _ in range(1000)])
assert is_interrupted(time.sleep, 200)
assert is_interrupted(lock.acquire)
assert is_interrupted(threading.Event().wait)
assert is_interrupted(quiet.recv, 1)
assert is_interrupted(fcntl.flock, second, fcntl.LOCK_EX)
assert is_interrupted(os.waitpid, child, 0)
