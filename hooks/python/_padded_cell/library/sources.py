"""Keeps the text of code that has no file in the cell, for tracebacks and `inspect`."""

from __future__ import annotations

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType
    from typing import Any

_ONLY_AST = 0x400

# `linecache` is slow to import, so texts wait here until something else has imported it.
_waiting: dict[str, str] = {}
# The latest of the host's expressions. They share one name, and so cannot be remembered by it.
evaluated: tuple[CodeType, str] | None = None


def lines(text: str) -> list[str]:
    """Split where the parser splits, which `str.splitlines` does not."""
    return [line + "\n" for line in text.replace("\r\n", "\n").replace("\r", "\n").split("\n")]


def parse(source: str, name: str) -> list[Any]:
    """The nodes of its top-level statements, without the import of `ast`."""
    nodes: list[Any] = compile(source, name, "exec", _ONLY_AST, True).body
    return nodes


def statements(source: str, name: str) -> list[str]:
    """Each as text that keeps its line. Those that share a line are one."""
    whole = lines(source)
    ends: list[int] = []
    for node in parse(source, name):
        if ends and node.lineno <= ends[-1]:
            ends.pop()
        ends.append(node.end_lineno)
    return [
        "\n" * start + "".join(whole[start:end]) + "\n" for start, end in zip([0, *ends], ends, strict=False)
    ]


def remember(name: str, text: str) -> None:
    _waiting[name] = text
    if "linecache" in sys.modules:
        hand_over(sys.modules["linecache"])


def forget(name: str) -> None:
    if _waiting.pop(name, None) is None and "linecache" in sys.modules:
        sys.modules["linecache"].cache.pop(name, None)


def hand_over(linecache: Any) -> None:
    while _waiting:
        name, text = _waiting.popitem()
        linecache.cache[name] = (len(text), None, lines(text.removesuffix("\n")), name)


def decode(source: bytes, name: str) -> str:
    if source.startswith((b"\xff\xfe", b"\xfe\xff")):
        return source.decode("utf-16")
    try:
        if b"coding" not in b"".join(source.split(b"\n", 2)[:2]):
            return source.decode().removeprefix("\ufeff")
        from importlib.util import decode_source

        return decode_source(source)
    except (SyntaxError, UnicodeError) as error:
        why = str(error)
    # The compiler's own complaint has the line.
    compile(source, name, "exec", dont_inherit=True)
    raise SyntaxError(why, (name, 1, None, None))
