"""Defines ways to start threads and processes that stay until they are told to go."""

import os
import threading
import time

release = threading.Event()


def start_threads(most):
    started = []
    try:
        while len(started) < most:
            (thread := threading.Thread(target=release.wait)).start()
            started.append(thread)
    except RuntimeError:
        pass
    return started


def child(work):
    if (pid := os.fork()) == 0:
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    return pid


def start_children(most, work=lambda: None):
    started = []
    try:
        while len(started) < most:
            started.append(child(lambda: (work(), time.sleep(60))))
    except BlockingIOError:
        pass
    return started


def end(children):
    for pid in children:
        os.kill(pid, 9)
        os.waitpid(pid, 0)


def burn(seconds):
    until = time.process_time() + seconds
    while time.process_time() < until:
        pass
