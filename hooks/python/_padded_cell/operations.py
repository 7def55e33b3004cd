"""Python's operators and protocols, on an object that the host has a handle to."""

from __future__ import annotations

from .talk import errors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# The host cuts both shorter. These keep an honest object's answer small enough to cross.
_MAX_NAMES = 20_000
_MAX_DOC = 200_000


def _set_item(target: Any, key: object, item: object) -> None:
    target[key] = item


def _delete_item(target: Any, key: object) -> None:
    del target[key]


def _enter(target: Any) -> Any:
    if not hasattr(type(target), "__enter__"):
        raise TypeError(f"{type(target).__name__!r} object does not support the context manager protocol")
    return type(target).__enter__(target)


def _exit(target: Any, description: tuple[str, str, list[str]] | None) -> bool:
    error = errors.rebuild(*description) if description else None
    return bool(type(target).__exit__(target, error and type(error), error, None))


def _await(target: Any) -> Any:
    from .awaiting import loop

    return loop.finish(target)


def _dir(target: object) -> list[str]:
    return [name for name in dir(target) if type(name) is str and name[:1] != "_"][:_MAX_NAMES]


def _doc(target: object) -> str | None:
    doc = getattr(target, "__doc__", None)
    return "".join((doc, ""))[:_MAX_DOC] if isinstance(doc, str) else None


def _copy_out(value: object) -> object:
    from .copies.outward import plain

    return plain(value)


def _divert_prompts() -> None:
    from .library import streams

    streams.divert_prompts()


OPERATIONS: dict[str, Callable[..., Any]] = {
    "bool": bool,
    "len": len,
    "iter": iter,
    "next": next,
    "getitem": lambda target, key: target[key],
    "setitem": _set_item,
    "delitem": _delete_item,
    "contains": lambda target, item: item in target,
    "eq": lambda target, other: target == other,
    "enter": _enter,
    "exit": _exit,
    "await": _await,
    "dir": _dir,
    "doc": _doc,
    "copy_out": _copy_out,
    "divert_prompts": _divert_prompts,
}
