"""Runs untrusted Python in processes that seccomp and Landlock confine."""

import atexit
import importlib
import os
from typing import TYPE_CHECKING

from . import _introspection, _native
from ._bastion import Bastion
from ._errors import BusyError, CellError, ClosedError, EndedError, Error, LimitError, PolicyError
from ._native import BastionClass, Cell, Handle, revoke
from ._outcome import Outcome, Output, OutputFile, Refused, Usage
from ._pool import Pool
from .rexec import RExec, RHooks

if TYPE_CHECKING:
    from ._async_cell import AsyncCell
    from ._async_pool import AsyncPool
else:

    def __getattr__(name: str) -> object:
        # Importing asyncio takes longer than the rest of the package.
        module = {"AsyncCell": "._async_cell", "AsyncPool": "._async_pool"}.get(name)
        if module is None:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(module, __name__), name)


__all__ = [
    "AsyncCell",
    "AsyncPool",
    "Bastion",
    "BastionClass",
    "BusyError",
    "Cell",
    "CellError",
    "ClosedError",
    "EndedError",
    "Error",
    "Handle",
    "LimitError",
    "Outcome",
    "Output",
    "OutputFile",
    "PolicyError",
    "Pool",
    "RExec",
    "RHooks",
    "Refused",
    "Usage",
    "revoke",
]
__version__ = _native.VERSION

_introspection.install()
atexit.register(_native.close_all)
os.register_at_fork(after_in_child=_native.after_fork)
