"""Lets `inspect` find the classes of `__main__`. It knows of one file, but each call has its own text."""

from __future__ import annotations

from _weakref import ref

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The names and texts that may define a class, the oldest first.
_sources: list[tuple[str, str]] = []
# By a class's id: how many sources there were when it was first seen. A later one may define its name again.
_seen: dict[int, tuple[object, int]] = {}


def add_source(name: str, text: str) -> None:
    _sources.append((name, text))


def note_made(namespace: dict[str, Any]) -> None:
    for value in list(namespace.values()):
        if issubclass(type(value), type) and id(value) not in _seen:
            _note(value, id(value))


def _note(kind: type, key: int) -> None:
    _seen[key] = ref(kind, lambda _: _seen.pop(key, None)), len(_sources)


def _source_of(kind: type) -> str | None:
    import ast

    line = vars(kind).get("__firstlineno__")

    def defines_it(node: ast.AST) -> bool:
        if not isinstance(node, ast.ClassDef) or node.name != kind.__name__:
            return False
        return line in (None, node.lineno, *(decorator.lineno for decorator in node.decorator_list))

    functions = [member for member in vars(kind).values() if type(member) is type(_note)]
    homes = {function.__code__.co_filename for function in functions}
    older = _sources[: _seen[id(kind)][1]] if id(kind) in _seen else _sources
    for name, text in sorted(reversed(older), key=lambda source: source[0] not in homes):
        if kind.__name__ in text and any(map(defines_it, ast.walk(ast.parse(text)))):
            return name
    return None


def adopt(inspect: Any) -> None:
    real = inspect.getfile

    def getfile(object: Any) -> Any:
        is_ours = _sources and isinstance(object, type) and object.__module__ == "__main__"
        return (is_ours and _source_of(object)) or real(object)

    inspect.getfile = inspect.functools.wraps(real)(getfile)
