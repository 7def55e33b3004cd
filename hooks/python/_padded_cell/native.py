"""Quick paths from the preloaded library. Without them a cell is slower, and can mix lines."""

from __future__ import annotations

import sys
from posix import isatty

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    def write_stdout(data: Any, /) -> int:
        """Standard output's `write`, with the buffer of `prints.c`."""

    def write_stderr(data: Any, /) -> int:
        """Standard error's `write`, which empties that buffer first."""

    def flush() -> None:
        """Empties that buffer."""

    def gathering(real_print: object, module: str, /) -> object:
        """A `print` that writes in one piece."""

    def reader(read_other: Callable[..., tuple[object, int]], /) -> Callable[..., tuple[list[Any], int]]:
        """Does what `wire._read_values` does."""


def encode_plain(value: object, depth: int, /) -> bytes | None:
    """The value's bytes, if it holds only the common types."""
    return None


# `fork.c` answers this by putting its functions in this module. They count on the usual build, with its lock.
_ADD_FUNCTIONS = -0x50434C4F
_RESTRICT_SELF = -0x50434C50
_FLUSH_C_FILES = -0x50434C51
is_loaded = sys.implementation.name == "cpython" and not sys.abiflags and isatty(_ADD_FUNCTIONS)


def restrict_self() -> int:
    """Adds the cell's Landlock layer, and gives 0 if that worked."""
    return int(not isatty(_RESTRICT_SELF))


def flush_c_files() -> None:
    """Writes what C code has left in the buffers of `stdio.h`."""
    isatty(_FLUSH_C_FILES)
