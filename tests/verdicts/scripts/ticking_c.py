"""libc's calls under a timer, with no Python between them and the kernel to try again."""

import ctypes
import errno
import os
import signal

libc = ctypes.CDLL(None, use_errno=True)
signal.signal(signal.SIGALRM, lambda *_: None)
signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
for _ in range(2000):
    fd = libc.open(b"file", os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600)
    results = [fd > 0, libc.close(fd), libc.access(b"file", os.R_OK), libc.unlink(b"file")]
    assert results == [True, 0, 0, 0], (results, ctypes.get_errno())

empty, _ = os.pipe()
assert (libc.read(empty, ctypes.create_string_buffer(1), 1), ctypes.get_errno()) == (-1, errno.EINTR)
signal.setitimer(signal.ITIMER_REAL, 0)
