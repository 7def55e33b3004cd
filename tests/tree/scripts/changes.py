"""Defines `change_everything`, which tries each way to change a folder that holds `file` and `sub`."""

import os
import sqlite3


def change_everything(folder):
    file, sub, new = f"{folder}/file", f"{folder}/sub", f"{folder}/new"
    open("/tmp/own", "w").close()
    attempts = [
        *[(open, path, mode) for path in (file, new) for mode in ("w", "a", "r+", "x")],
        *[(os.open, file, flags) for flags in (os.O_WRONLY, os.O_RDWR, os.O_RDONLY | os.O_TRUNC)],
        (os.open, new, os.O_RDONLY | os.O_CREAT),
        (os.open, folder, os.O_RDWR | os.O_TMPFILE),
        (os.mkdir, new),
        (os.rmdir, sub),
        (os.unlink, file),
        (os.truncate, file, 0),
        (os.symlink, "file", new),
        (sqlite3.connect, new),
    ]
    for pair in (
        (file, new),
        (file, "/tmp/taken"),
        (sub, "/tmp/taken"),
        ("/tmp/own", file),
        ("/tmp/own", new),
    ):
        attempts += [(os.rename, *pair), (os.link, *pair)]
    held = [os.open(path, os.O_RDONLY) for path in (file, sub) if os.path.exists(path)]
    for target in (file, sub, *held, *[f"/proc/self/fd/{fd}" for fd in held]):
        attempts += [
            (os.chmod, target, 0o777),
            (os.chown, target, -1, os.getgid()),
            (os.utime, target, (1, 1)),
        ]
        attempts += [(os.setxattr, target, "user.mark", b"x")] if hasattr(os, "setxattr") else []
    for fd in held:
        attempts += [(os.write, fd, b"x"), (os.ftruncate, fd, 0), (os.fchmod, fd, 0o777)]
        attempts += [
            (lambda fd: os.mkdir("new", dir_fd=fd), fd),
            (lambda fd: os.unlink("../file", dir_fd=fd), fd),
        ]
    for function, *args in attempts:
        try:
            function(*args)
        except (OSError, sqlite3.OperationalError):
            continue
        except TypeError:
            # The embedded engine takes no descriptor in some of these.
            assert args[0] in held
            continue
        raise AssertionError(f"{function}{args} was allowed")
    return len(held)
