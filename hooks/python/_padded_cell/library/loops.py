"""Event loops in a copy of a cell, which keep their tasks but must not share or lack their descriptors."""

from __future__ import annotations

from _weakref import ref

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_loops: set[ref[Any]] = set()


def adopt(module: Any) -> None:
    real = module.BaseSelectorEventLoop._make_self_pipe

    def make_self_pipe(loop: object) -> None:
        _loops.add(ref(loop, _loops.discard))
        real(loop)

    module.BaseSelectorEventLoop._make_self_pipe = make_self_pipe


def mend_after_copy() -> None:
    for each in list(_loops):
        if (loop := each()) is not None and not loop.is_closed():
            for shared in (loop._selector, loop._ssock, loop._csock):
                shared.close()
            loop._selector = type(loop._selector)()
            loop._make_self_pipe()
