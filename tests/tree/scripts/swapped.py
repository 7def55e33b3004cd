"""Uses two paths under `top` while the host swaps each with a symlink to a file that holds "out"."""

import os


def read(path):
    with open(path) as file:
        assert file.read() == "in"


def write(path):
    fd = os.open(path, os.O_WRONLY)
    os.write(fd, b"in")
    os.close(fd)


def measure(path):
    assert os.stat(path).st_size == len("in")


ACTS = (read, write, measure, lambda path: os.chmod(path, 0o600), os.utime)
os.chdir(globals()["top"])
for path in ("folder/file", "file"):
    reached = missed = 0
    # The race must have gone both ways many times. The cell's `wall` bounds the loop.
    while min(reached, missed) < 1000:
        for act in ACTS:
            try:
                act(path)
                reached += 1
            except OSError:
                missed += 1
