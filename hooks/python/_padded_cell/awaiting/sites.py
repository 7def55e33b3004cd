"""Tells from the caller's source whether the result of a call is going to be awaited.

A host's async function gives its result to `tool()` and a coroutine to `await tool()`, and must choose
before it returns. In doubt the answer is no, for a wrong no raises `TypeError` at the `await`, where a wrong
yes could pass unseen.
"""

from __future__ import annotations

import ast
import linecache
from functools import lru_cache
from itertools import islice
from opcode import opname
from types import CodeType, FrameType, FunctionType

from ..library import sources
from .flow import AWAITED, RETURNED, Flow, end_of, name_of, value_of

_COMPREHENSIONS = ("<listcomp>", "<setcomp>", "<dictcomp>", "<genexpr>")

_MAX_KNOWN = 1024
# By the place of a call. The code is held, so that its id stays its own.
_known: dict[tuple[int, int], tuple[CodeType, set[str]]] = {}


def is_awaited(frame: FrameType | None, function: object) -> bool:
    """`function` is the one that `frame` is calling, or its name."""
    while frame is not None:
        if (key := (id(frame.f_code), frame.f_lasti)) not in _known:
            if len(_known) >= _MAX_KNOWN:
                _known.clear()
            _known[key] = frame.f_code, _fates(frame, function)
        fates = _known[key][1]
        if AWAITED in fates or RETURNED not in fates:
            return AWAITED in fates
        while (function := frame.f_code.co_name) in _COMPREHENSIONS and (outer := frame.f_back):
            frame = outer
        frame = frame.f_back
    return False


def _fates(frame: FrameType, function: object) -> set[str]:
    if _is_followed_by_await(frame):
        return {AWAITED}
    try:
        parents = _parse(_text(frame))
    except (SyntaxError, ValueError):
        return set()
    fates = [set(Flow(frame, parents).of(site)) for site in _sites(frame, parents, function)]
    return set.intersection(*fates) if fates else set()


def _is_followed_by_await(frame: FrameType) -> bool:
    """The commonest case needs no source. A frame can stand at its instruction, or in the caches after it."""
    names, at = [opname[number] for number in frame.f_code.co_code[::2]], frame.f_lasti // 2
    current = next(name for name in reversed(names[: at + 1]) if name != "CACHE")
    following = next((name for name in names[at + 1 :] if name != "CACHE"), "")
    return following == "GET_AWAITABLE" and current != "CALL_FUNCTION_EX"


def _text(frame: FrameType) -> str:
    if sources.evaluated and _holds(sources.evaluated[0], frame.f_code):
        return sources.evaluated[1]
    name = frame.f_code.co_filename
    # A plug-in may have been changed and reloaded.
    linecache.checkcache(name)
    return "" if name == "<eval>" else "".join(linecache.getlines(name, frame.f_globals))


def _holds(outer: CodeType, code: CodeType) -> bool:
    return outer is code or any(_holds(inner, code) for inner in outer.co_consts if type(inner) is CodeType)


@lru_cache(8)
def _parse(text: str) -> dict[ast.AST, ast.AST]:
    return {child: node for node in ast.walk(ast.parse(text)) for child in ast.iter_child_nodes(node)}


def _sites(frame: FrameType, parents: dict[ast.AST, ast.AST], function: object) -> list[ast.Call]:
    """The call that the frame is making. Without columns, those on its line that it could be."""
    calls = [node for node in parents if isinstance(node, ast.Call)]
    if hasattr(frame.f_code, "co_positions"):
        _, end_line, _, end = next(islice(frame.f_code.co_positions(), frame.f_lasti // 2, None))
        exact = [call for call in calls if end_of(call) == (end_line, end)]
        # In `f(*map(tool, items))` the frame is at the call of `f`, whose result is another.
        return [call for call in exact if not _only_unpacks(frame, call, function)]
    near = [call for call in calls if call.lineno <= frame.f_lineno <= (call.end_lineno or 0)]
    on_line = [call for call in near if frame.f_lineno in (call.lineno, call.func.end_lineno)]

    def is_it(call: ast.Call) -> bool:
        found = value_of(frame, call.func)
        name = name_of(call.func) if found is None else getattr(found, "__name__", None)
        return found is function or name == getattr(function, "__name__", function)

    named = list(filter(is_it, on_line)) or list(filter(is_it, near))
    return named or [call for call in on_line if not isinstance(call.func, (ast.Name, ast.Attribute))]


def _only_unpacks(frame: FrameType, call: ast.Call, function: object) -> bool:
    found = value_of(frame, call.func)
    is_another = isinstance(found, FunctionType) and found.__name__ not in (function, "gather")
    return is_another and any(isinstance(argument, ast.Starred) for argument in call.args)
