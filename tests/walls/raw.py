"""Attempts that need C's view of a system call."""

import ctypes
import errno
import fcntl
import mmap
import os
import resource
import termios
import threading

libc = ctypes.CDLL(None, use_errno=True)
IS_X86 = os.uname().machine == "x86_64"


def error_of(function, *args):
    try:
        function(*args)
    except OSError as error:
        return error.errno


def foreign_convention():
    """`getpid` by i386's `int 0x80`, from a thread other than the first."""
    code = mmap.mmap(-1, 4096, mmap.MAP_PRIVATE, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC)
    code.write(b"\xb8\x14\0\0\0\xcd\x80\xc3")
    thread = threading.Thread(
        target=ctypes.CFUNCTYPE(None)(ctypes.addressof(ctypes.c_char.from_buffer(code)))
    )
    thread.start()
    thread.join(20)


def odd_clones():
    new_user, new_mounts, new_network, parent, files, untraced = (1 << n for n in (28, 17, 30, 15, 10, 23))
    for flags in (0, new_user, new_user | new_mounts, new_user | new_network, parent, files, untraced):
        child = libc.syscall(56 if IS_X86 else 220, *map(ctypes.c_long, (flags | 17, 0, 0, 0, 0)))
        if child == 0:
            os._exit(0)
        assert (child, ctypes.get_errno()) == (-1, errno.EPERM) if flags else child > 0, flags


def other_process(pid):
    reader, _ = os.pipe()
    assert error_of(fcntl.fcntl, reader, fcntl.F_SETOWN, pid) == errno.EINVAL
    for which in (resource.RLIMIT_NOFILE, resource.RLIMIT_CORE):
        assert error_of(resource.prlimit, pid, which, (0, 0)) == errno.ESRCH
    assert error_of(fcntl.ioctl, 1, termios.TIOCSTI, b"x") == errno.ENOTTY


def own_limits():
    for which in (resource.RLIMIT_DATA, resource.RLIMIT_NOFILE, resource.RLIMIT_FSIZE):
        soft, hard = resource.getrlimit(which)
        assert soft == hard > 0
        assert libc.setrlimit(which, (ctypes.c_long * 2)(hard + 1, hard + 1)) == -1
        resource.setrlimit(which, (soft - 1, hard))
    before = resource.getrlimit(resource.RLIMIT_CORE)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    libc.syscall(160 if IS_X86 else 164, resource.RLIMIT_CORE, (ctypes.c_long * 2)())
    assert resource.getrlimit(resource.RLIMIT_CORE) == before


def read_only(path):
    first, second = os.open(path, os.O_RDONLY), os.open(path, os.O_RDONLY)
    assert os.read(first, 2) == os.read(second, 2) != b""
    assert error_of(os.open, path, os.O_RDONLY | os.O_TRUNC)
    assert error_of(os.open, f"/proc/self/fd/{first}", os.O_WRONLY)
    fcntl.fcntl(first, fcntl.F_SETFL, os.O_RDWR)
    assert (
        error_of(os.write, first, b"x") and error_of(os.ftruncate, first, 0) and error_of(mmap.mmap, first, 1)
    )
    assert error_of(os.fchmod, first, 0) and error_of(os.utime, first)


def flip_path(canary):
    """One thread changes a path while the supervisor is deciding on it."""
    with open("own", "w") as file:
        file.write("own")
    path, seen, done = ctypes.create_string_buffer(4096), set(), threading.Event()

    def flip():
        while not done.is_set():
            for name in (b"/tmp/own\0", canary.encode() + b"\0"):
                libc.strcpy(path, name)

    threading.Thread(target=flip).start()
    for count in range(100_000):
        fd = libc.open(path, os.O_RDONLY)
        seen.add(None if fd < 0 or os.path.isdir(fd) else os.read(fd, 99))
        libc.close(fd)
        if count > 500 and len(seen) > 1:
            break
    done.set()
    assert seen == {None, b"own"}, seen


def hoard(open_one):
    """Keeps files by mapping them, which takes no descriptor."""
    for _ in range(64):
        fd = open_one()
        libc.mmap(None, ctypes.c_size_t(1), mmap.PROT_READ, mmap.MAP_PRIVATE, fd, ctypes.c_long(0))
        os.close(fd)
