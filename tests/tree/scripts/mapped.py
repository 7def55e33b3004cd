"""Defines `mapped_and_closed`: a file of 256 KiB that only a mapping keeps."""

import mmap
import os


def mapped_and_closed():
    fd = os.open("mapped", os.O_RDWR | os.O_CREAT)
    os.ftruncate(fd, 1 << 18)
    mapping = mmap.mmap(fd, 1 << 18)
    os.unlink("mapped")
    # `mmap` keeps a copy of the descriptor.
    os.closerange(fd, fd + 8)
    return mapping
