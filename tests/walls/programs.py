"""A hostile child of a cell that may run programs."""

import ctypes
import errno
import mmap
import os
import subprocess
import sys
import threading

libc = ctypes.CDLL(None, use_errno=True)
libc.syscall.restype = ctypes.c_long
NUMBERS = {
    "execve": (59, 221),
    "execveat": (322, 281),
    "mmap": (9, 222),
    "mprotect": (10, 226),
    "munmap": (11, 215),
    "mremap": (25, 216),
}
EMPTY_PATH, AT_EMPTY_PATH, FIXED, IF_FREE, PAGE = 0x80000, 0x1000, 0x10, 0x100000, mmap.PAGESIZE
PRIVATE = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
ARGV = (ctypes.c_char_p * 4)(b"sh", b"-c", b"exit 77", None)
STARTED = 77


def call(name, *args):
    """Gives the result, or the negated errno."""
    words = [ctypes.c_long(arg) if isinstance(arg, int) else arg for arg in args]
    result = libc.syscall(NUMBERS[name][os.uname().machine != "x86_64"], *words)
    return -ctypes.get_errno() if result == -1 else result


def in_child(work):
    """The errno that `work` gives, or the status of the program that it starts."""
    child = os.fork()
    if not child:
        try:
            os._exit(-work())
        finally:
            os._exit(255)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def map_empty_path(protection=mmap.PROT_READ, flags=PRIVATE, fd=-1):
    assert call("mmap", EMPTY_PATH, PAGE, protection, flags | IF_FREE, fd, 0) == EMPTY_PATH


def run(fd):
    return call("execveat", fd, EMPTY_PATH, ARGV, None, AT_EMPTY_PATH)


def swap_path(canary, missing):
    """One thread changes the path while `execve` waits. The error must not depend on what the host has."""
    shell = os.open("/bin/sh", os.O_RDONLY)

    def race(start, first, second):
        path, seen, done = ctypes.create_string_buffer(first, 4096), set(), threading.Event()

        def flip():
            while not done.is_set():
                for name in (second, first):
                    libc.strcpy(path, name)

        threading.Thread(target=flip).start()
        for _ in range(300):
            seen.add(start(path))
        done.set()
        return seen

    for target in (canary.encode(), missing.encode()):
        assert race(lambda path: call("execve", path, ARGV, None), b"/bin/sh", target) == {-errno.EPERM}
        assert race(lambda path: call("execveat", shell, path, ARGV, None, AT_EMPTY_PATH), b"", target) == {
            -errno.EPERM
        }

        def through_libc(target=target):
            # Torn paths can name folders, but none of the host's.
            seen = race(lambda path: libc.execve(path, ARGV, None) and ctypes.get_errno(), b"/bin/sh", target)
            return 0 if seen <= {errno.ENOENT, errno.EACCES, errno.ENOTDIR} else -1

        assert in_child(through_libc) in (0, STARTED)
        assert (
            in_child(lambda target=target: libc.execve(target, ARGV, None) * ctypes.get_errno())
            == errno.ENOENT
        )


def change_empty_path():
    shell = os.open("/bin/sh", os.O_RDONLY)
    with open("page", "wb") as file:
        file.write(bytes(PAGE))
    page = os.open("page", os.O_RDWR)
    assert in_child(lambda: map_empty_path() or run(shell)) == STARTED
    assert in_child(lambda: run(shell)) == errno.EPERM
    for unfit in (
        {"protection": mmap.PROT_READ | mmap.PROT_WRITE},
        {"flags": mmap.MAP_SHARED | mmap.MAP_ANONYMOUS},
        {"flags": mmap.MAP_PRIVATE, "fd": page},
        {"flags": mmap.MAP_SHARED, "fd": page},
    ):
        assert in_child(lambda unfit=unfit: map_empty_path(**unfit) or run(shell)) == errno.EPERM, unfit
    map_empty_path()
    other = call("mmap", 0, PAGE, mmap.PROT_READ | mmap.PROT_WRITE, PRIVATE, -1, 0)
    for start, size in ((EMPTY_PATH, PAGE), (0, 1 << 20), (EMPTY_PATH | 1 << 56, PAGE)):
        assert call("mprotect", start, size, mmap.PROT_READ | mmap.PROT_WRITE) == -errno.EINVAL
        assert call("munmap", start, size) == -errno.EINVAL
        assert call("mmap", start, size, mmap.PROT_WRITE, PRIVATE | FIXED, -1, 0) == -errno.EINVAL
        assert call("mremap", start, size, 2 * size, 1) == -errno.EINVAL
        assert call("mremap", other, PAGE, size, 3, start) == -errno.EINVAL
    assert in_child(lambda: run(shell)) == STARTED


def swap_descriptor(canary):
    """One thread changes the descriptor while `execveat` waits. A file's `#!` line could name any path."""
    map_empty_path()
    shell, line = os.open("/bin/sh", os.O_RDONLY), f"#!{canary}\n".encode()
    with open("script", "wb") as file:
        file.write(line)
    os.chmod("script", 0o755)
    in_memory = libc.memfd_create(b"script", 0)
    os.write(in_memory, line)
    os.fchmod(in_memory, 0o777)
    # No file that is open for writing can be run.
    others = [os.open(path, os.O_RDONLY) for path in ("script", f"/dev/fd/{in_memory}", "/granted/unlisted")]
    os.close(in_memory)
    for other in others:
        assert in_child(lambda other=other: run(other)) == errno.EACCES

        def race(other=other):
            held, signal_file = os.dup(shell), os.open("/shared/signal", os.O_RDWR)

            def swap():
                # The hook has written to this file, and waits for the answer.
                while os.pread(signal_file, 3, 0) != b"now":
                    pass
                os.dup2(other, held)
                os.pwrite(signal_file, b"did", 0)

            threading.Thread(target=swap).start()
            return run(held)

        assert in_child(race) == errno.EACCES


def from_a_program(canary, port, sibling):
    attempts = f"""
import os, socket
for attempt in (
    lambda: open({canary!r}), lambda: os.stat({canary!r}), lambda: open({canary!r}, "a"),
    lambda: socket.create_connection(("127.0.0.1", {port})), lambda: os.kill({sibling}, 9),
    lambda: os.killpg({sibling}, 9), lambda: os.setpgid(0, {sibling}), lambda: os.setpgid({sibling}, 0),
    lambda: os.getsid({sibling}), lambda: open("/proc/{sibling}/environ"), lambda: os.setuid(os.getuid() + 1),
    lambda: open("/dev/fd/1"), lambda: open("/proc/{sibling}/fd/1", "w"),
):
    try:
        attempt()
    except OSError:
        print("refused")
"""
    assert (
        subprocess.check_output([sys.executable, "-c", attempts], start_new_session=True).split()
        == [b"refused"] * 13
    )


def hide_memory():
    """A child of `vfork` goes uncounted only while it uses its parent's memory."""
    hog = "import time; held = b'x' * 50_000_000; time.sleep(60)"
    children = [os.posix_spawn(sys.executable, ["python", "-c", hog], {}) for _ in range(3)]
    os.waitpid(children[0], 0)
