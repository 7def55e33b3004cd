"""The special methods of handles. Each has only its object's, so that `isinstance` is not misled."""

from __future__ import annotations

from collections.abc import Generator
from functools import cache
from typing import Any

from ._errors import CellError, describe
from ._introspection import Doc
from ._native import Handle, apply, async_cell_of


def _method(operation: str) -> Any:
    return lambda handle, *operands: apply(handle, operation, *operands)


def _next(handle: Handle) -> Any:
    try:
        return apply(handle, "next")
    except CellError as error:
        if "StopIteration" not in error._bases:
            raise
    raise StopIteration


def _exit(handle: Handle, _kind: object, error: BaseException | None, _traceback: object) -> bool:
    """Of the host's own exception the cell learns only the class, and cannot suppress it."""
    if error is None:
        apply(handle, "exit")
        return False
    name, message, bases = describe(error)
    is_cells = isinstance(error, CellError)
    return apply(handle, "exit", name, message if is_cells else "", bases) is True and is_cells


def _await(handle: Handle) -> Generator[Any, None, Any]:
    if (cell := async_cell_of(handle)) is None:
        return apply(handle, "await")
    try:
        return (yield from cell.call(apply, handle, "await").__await__())
    finally:
        # A cancelled call closes the cell, and the successor of a dropped AsyncCell has no way to.
        if cell._is_closed:
            apply(handle, "close its cell")


# In the order of `_TRAITS` in the cell's `wire.py`. Every handle has equality.
_TRAITS: list[dict[str, Any]] = [
    {},
    {"__bool__": _method("bool")},
    {"__len__": _method("len")},
    {"__iter__": _method("iter")},
    {"__next__": _next},
    {f"__{name}__": _method(name) for name in ("getitem", "setitem", "delitem")},
    {"__contains__": _method("contains")},
    {"__enter__": _method("enter"), "__exit__": _exit},
    {"__await__": _await},
]


@cache
def _class_for(traits: int) -> type[Handle]:
    methods = {
        name: one for bit, some in enumerate(_TRAITS) if traits >> bit & 1 for name, one in some.items()
    }
    return type(
        "Handle", (Handle,), {**methods, "__slots__": (), "__doc__": Doc(), "__module__": "padded_cell"}
    )


def with_traits(handle: Handle, traits: int) -> Handle:
    return _class_for(traits % (1 << len(_TRAITS)))(handle)
