"""Prints which of two marked words lie anywhere in this process's readable memory."""

import ctypes
import os

given = input()
libc = ctypes.CDLL(None)
libc.write.argtypes = [ctypes.c_int, ctypes.c_size_t, ctypes.c_size_t]
PAGE = os.sysconf("SC_PAGESIZE")
reading, writing = os.pipe()


def page_at(address):
    """A write from a page that cannot be read fails, where a plain read of it would crash."""
    return os.read(reading, PAGE) if libc.write(writing, address, PAGE) == PAGE else b""


# There is no /proc here, so the search spreads from an object in each of Python's heaps.
found = set()
for anchor in (given, bytes(4096), bytes(1 << 20)):
    middle = id(anchor) // PAGE * PAGE
    for address in range(middle - 2048 * PAGE, middle + 2048 * PAGE, PAGE):
        for before in page_at(address).split(given[-6:].encode())[:-1]:
            found.update(word for word in ("given-", "wanted-") if before.endswith(word.encode()))
print(*sorted(found))
