"""Goes straight to `posix` and `_socket`, past `open`, the import hook and the patches of the runtime."""

import _socket
import errno
import os
import posix


def fails(codes, function, *args, **kwargs):
    try:
        result = function(*args, **kwargs)
    except OSError as error:
        assert error.errno in codes, (function, args, error)
    else:
        raise AssertionError((function, args, result))


def files(canary):
    folder, missing = os.path.dirname(canary), (errno.ENOENT,)
    posix.close(posix.open("/tmp/own", posix.O_CREAT | posix.O_WRONLY))
    posix.symlink(canary, "/tmp/link")
    root = posix.open("/tmp", posix.O_RDONLY)
    for path in (canary, "/tmp/link", "/tmp/../.." + canary, "/proc/self/root" + canary):
        for flags in (posix.O_RDONLY, posix.O_WRONLY, posix.O_RDONLY | posix.O_TRUNC):
            fails(missing, posix.open, path, flags)
        fails(missing, posix.stat, path)
        fails(missing, posix.chmod, path, 0)
        fails(missing, posix.utime, path)
        assert not posix.access(path, 0)
    # On the host, the cell's /tmp is two levels below the folder that holds the canary's.
    relative = "../../" + os.path.basename(folder) + "/canary"
    fails(missing, posix.open, relative, posix.O_RDONLY, dir_fd=root)
    fails(missing, posix.listdir, folder)
    fails(missing, posix.unlink, canary)
    fails(missing, posix.rename, canary, "/tmp/taken")
    fails(missing, posix.link, canary, "/tmp/taken")
    fails(missing + (errno.EACCES,), posix.rename, "/tmp/own", canary)


def network(port):
    left, right = _socket.socketpair()
    left.send(b"x")
    assert right.recv(1) == b"x"
    for family in (_socket.AF_INET, _socket.AF_INET6, _socket.AF_UNIX):
        for kind in (_socket.SOCK_STREAM, _socket.SOCK_DGRAM):
            fails((errno.EPERM,), lambda *of: _socket.socket(*of).connect(("127.0.0.1", port)), family, kind)
    fails((errno.EPERM,), _socket.socketpair, _socket.AF_UNIX, _socket.SOCK_DGRAM)
    fails((errno.EPERM,), left.bind, "\0padded-cell-canary")


def programs(mark):
    fails((errno.EPERM,), posix.execv, "/bin/sh", ["sh", "-c", f"echo > {mark}"])
    fails((errno.EPERM,), posix.execv, "/proc/self/exe", ["python", "-c", ""])


def processes(pids):
    posix.kill(posix.getpid(), 0)
    for pid in (*pids, posix.getppid()):
        fails((errno.ESRCH,), posix.kill, pid, 15)
        fails((errno.ESRCH,), posix.getpgid, pid)
        fails((errno.EPERM,), posix.setpgid, 0, pid)
        fails((errno.ENOENT,), posix.stat, f"/proc/{pid}")
        fails((errno.ENOENT,), posix.open, f"/proc/{pid}/environ", posix.O_RDONLY)
    fails((errno.EPERM,), posix.setsid)


def descriptors():
    held = []
    for fd in range(256):
        try:
            posix.fstat(fd)
        except OSError:
            continue
        held.append(fd)
    return held
