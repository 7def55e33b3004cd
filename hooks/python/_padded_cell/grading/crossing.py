"""Values on their way to the other cell, and from it.

`None`, numbers, strings and bytes go as they are. Anything else is a tuple that starts with its kind. The
contents of containers travel beside a message, each once, so that shared and circular ones stay so.
"""

from __future__ import annotations

import sys
from _weakref import ref

from .. import wire
from ..talk import errors
from . import links, names, patches, rules, standins, states
from .links import ARRAY, Link
from .standins import IMMUTABLE, SPECIALS, numbers
from .states import ATOMS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any

    Place = tuple[str, int, str]

_MAX_TUPLES = 80
_FIELDS = ("filename", "filename2", "name", "path")
_NAN = ("numpy", "nan")
_INSIDES = ("frame", "code", "traceback", "cell")

is_tests = False
# Whether the latest message came of a look at every container.
was_thorough = True
# This cell's objects that the other has stand-ins for.
lent: dict[int, object] = {}
# Where in the other cell an exception was raised, by its id.
places: dict[int, list[Place]] = {}

_stand_ins: dict[int, Callable[[], Any]] = {}
_classes: dict[int, type] = {}
_described: set[int] = set()
_links_made = 0
# What the next message has to say.
_new_classes: list[object] = []
_new_links: list[object] = []
_released: list[int] = []
_to_look_at: list[Link] = []


def pack(payload: tuple[object, ...], others: list[Link], is_thorough: bool) -> tuple[object, ...]:
    """It looks for changes in the payload's containers and in the others, which are all if it is thorough."""
    encoded = _encode_all(payload, 0)
    done: set[int] = set()
    contents, cut, is_late = _changes(done), [], False
    if others:
        behind = {link.number for link in others if link.looked_at < links.rounds - 1}
        _to_look_at.extend(others)
        unasked = _changes(done)
        if is_late := bool(behind) and any(number in behind for number, _ in unasked):
            rules.note_out_of_step()
        contents, cut = contents + unasked, _cut_abandoned(others)
    released = [number for number in {*_taken(_released)} if number not in _stand_ins] if _released else []
    return encoded, _taken(_new_classes), _taken(_new_links), contents, released, cut, is_thorough, is_late


def _taken(waiting: list[Any]) -> list[Any]:
    # A finaliser may add to it meanwhile.
    taken = waiting[:]
    del waiting[: len(taken)]
    return taken


def _changes(done: set[int]) -> list[tuple[int, object]]:
    contents: list[tuple[int, object]] = []
    while _to_look_at:
        link = _to_look_at.pop()
        if link.number in done or link.container is None:
            continue
        done.add(link.number)
        link.looked_at, items = links.rounds, link.read()
        if not link.is_as_seen(items):
            encoded = [_encode_data(link.container)] if link.kind == ARRAY else _encode_all(items, 0)
            contents.append((link.number, encoded))
            link.remember(items)
        elif not ATOMS.issuperset(map(type, items)):
            _to_look_at.extend(filter(None, map(links.by_id.get, map(id, items))))
    return contents


def _cut_abandoned(newest_first: list[Link]) -> list[int]:
    cut = []
    # A container comes before those inside it, which its cut may leave abandoned.
    for link in reversed(newest_first):
        if link.container is not None and link.is_abandoned():
            cut.append(link.number)
            link.cut()
    return cut


def _encode_all(values: Iterable[object], depth: int) -> list[object]:
    kinds = set(map(type, values))
    # Containers that hold this very NaN are equal, and those that hold another are not.
    if float in kinds and "numpy" in sys.modules and id(nan := names.loaded(*_NAN)) in map(id, values):
        return [
            ("constant", names.CONSTANTS.index(_NAN)) if each is nan else _encode(each, depth)
            for each in values
        ]
    if kinds <= ATOMS:
        return list(values)
    return [value if type(value) in ATOMS else _encode(value, depth) for value in values]


def _encode(value: Any, depth: int) -> object:
    kind = type(value)
    if kind in ATOMS:
        return value
    if depth > _MAX_TUPLES:
        raise ValueError(f"tuples that are nested more than {_MAX_TUPLES} deep cannot go to another cell")
    if kind is tuple or kind is frozenset:
        return kind.__name__, _encode_all(value, depth + 1)
    if id(value) in numbers:
        return "yours", numbers[id(value)]
    if link := links.by_id.get(id(value)):
        _to_look_at.append(link)
        return "link", link.number
    if container := links.kind_of(value):
        return _link(container, value, _encode(links.seed_of(container, value), depth + 1))
    if issubclass(kind, type):
        return "class", _describe(value)
    if data := _encode_data(value):
        if not links.is_array(value):
            return data
        is_view = not is_tests and links.is_view(value)
        return ("view", _link(ARRAY, value, data)) if is_view else _link(ARRAY, value, data)
    if kind is memoryview and value.readonly and value.format == "B" and value.ndim == 1:
        return "memoryview", bytes(value)
    if kind is range or kind is slice:
        return kind.__name__, _encode_all((value.start, value.stop, value.step), depth + 1)
    for module, name in (("pathlib", "PosixPath"), ("pathlib", "PurePosixPath"), ("uuid", "UUID")):
        if kind is names.loaded(module, name):
            return name, str(value)
    for index, constant in enumerate(names.CONSTANTS):
        if value is names.loaded(*constant):
            return "constant", index
    if is_tests and kind.__name__ in _INSIDES and kind.__module__ == "builtins":
        raise TypeError(f"the solution cannot be given a {kind.__name__} of the tests")
    # The tests' own `getattr` or `str.format` would lead the solution to all that they have.
    if is_tests and (home := names.name_of(value)):
        return "named", *home
    lent[id(value)] = value
    if is_tests and (content := states.pickled(value)):
        return "pickle", id(value), content
    rules.note_stand_in(kind)
    return "object", id(value), _describe(kind), _encode(_inside(value, depth), depth + 1)


def _encode_data(value: object) -> object:
    return (
        patches.lifted(states.flatten, value, lambda item: _encode(item, 1))
        if states.may_be_data(value)
        else None
    )


def _link(kind: str, container: object, seed: object) -> object:
    global _links_made
    _links_made += 1
    link = Link(2 * _links_made + is_tests, kind, container)
    _new_links.append((link.number, kind, seed))
    if kind == ARRAY:
        link.remember(link.read())
    else:
        _to_look_at.append(link)
    return "link", link.number


def _inside(value: Any, depth: int) -> object:
    """What of an object is copied."""
    kind = type(value)
    if issubclass(kind, BaseException):
        fields = {name: getattr(value, name, None) for name in _FIELDS if kind.__module__ == "builtins"}
        fields.update(vars(value))
        public = [(key, item) for key, item in fields.items() if key[:1] != "_" and item is not None]
        cause = value.__cause__ if depth < 10 else None
        return tuple(value.args), tuple(public), cause, () if is_tests else tuple(places_of(value)[-20:])
    base = next((base for base in IMMUTABLE if issubclass(kind, base)), None)
    member = value._name_ if hasattr(type(kind), "__members__") else None
    return member, base and wire.base_value(value)


def places_of(error: BaseException) -> list[Place]:
    """The lines that an exception has passed, the innermost last."""
    found, entry = [], error.__traceback__
    while entry is not None:
        code = entry.tb_frame.f_code
        if not errors.is_ours(code.co_filename):
            found.append((code.co_filename, entry.tb_lineno, code.co_name))
        entry = entry.tb_next
    return found


def _describe(kind: type) -> int:
    if id(kind) not in _described:
        bases = [_describe(base) for base in kind.__bases__]
        own = [vars(base) for base in reversed(kind.__mro__[:-1]) if base not in IMMUTABLE]
        has = {name: each[name] is not None for each in own for name in SPECIALS.intersection(each)}
        doc = kind.__doc__ if type(kind.__doc__) is str and kind.__module__ != "builtins" else None
        _new_classes.append((id(kind), str(kind.__module__), kind.__qualname__, doc, bases, has))
        lent[id(kind)] = kind
        _described.add(id(kind))
    return id(kind)


def unpack(message: Any, before_filling: Callable[[Link], None]) -> list[Any]:
    global was_thorough
    encoded, new_classes, new_links, contents, released, cut, was_thorough, is_late = message
    if is_late:
        rules.note_out_of_step()
    for description in new_classes:
        _make_class(*description)
    for number, kind, seed in new_links:
        if number % 2 == is_tests or number in links.by_number or kind == ARRAY and seed[0] != "data":
            raise ValueError("that is no new container")
        link = Link(number, kind, links.make(kind, _decode(seed)))
        link.remember(link.read() if kind == ARRAY else [])
    for number, items in contents:
        before_filling(link := links.by_number[number])
        link.fill(_decode_all(items))
    payload = _decode_all(encoded)
    for number in cut:
        links.by_number[number].cut()
    for number in released:
        del lent[number]
    return payload


def _decode_all(values: list[Any]) -> list[Any]:
    if type(values) is list and ATOMS.issuperset(map(type, values)):
        return values
    return [_decode(value) for value in values]


def _decode(value: Any) -> Any:
    return value if type(value) in ATOMS else _DECODERS[value[0]](*value[1:])


def _own_class(stand_in: type, find: Callable[[str, str], Any] = names.loaded) -> type | None:
    """This cell's class of the same name."""
    if id(stand_in) not in standins.homes:
        return stand_in
    try:
        own = find(*standins.homes[id(stand_in)])
    except ImportError:
        return None
    return own if isinstance(own, type) and (not is_tests or rules.may_be(own)) else None


def _make_class(
    number: int, module: str, name: str, doc: Any, bases: list[int], has: dict[str, bool]
) -> None:
    if number in _classes:
        raise ValueError("a class was described twice")
    own = names.loaded(module, name)
    is_exception = isinstance(own, type) and issubclass(own, BaseException)
    if own is object or own in IMMUTABLE or is_exception and (not is_tests or rules.may_be(own)):
        _classes[number] = own
    else:
        made = _classes[number] = standins.make_class(module, name, doc, [_classes[n] for n in bases], has)
        numbers[id(made)] = number


def _decode_class(number: int) -> type:
    return _own_class(_classes[number], names.loaded if is_tests else names.imported) or _classes[number]


def _decode_object(number: int, class_number: int, inside: object) -> object:
    if number in _stand_ins and (known := _stand_ins[number]()) is not None:
        rules.note_returned(known)
        return known
    kind: Any = _classes[class_number]
    if issubclass(kind, BaseException):
        return _decode_exception(number, kind, *_decode(inside))
    member, value = _decode(inside)
    if member is not None and hasattr(own := _own_class(kind), "__members__") and member in own.__members__:  # type: ignore[union-attr]
        return own[member]  # type: ignore[index]
    if kind is object:
        kind = _BARE
    base: Any = next((base for base in IMMUTABLE if issubclass(kind, base)), None)
    if base is None:
        rules.note_stand_in(kind)
        stand_in = _register(number, object.__new__(kind), is_kept=False)
        return standins.as_coroutine(stand_in) if standins.homes[id(kind)] == _COROUTINE else stand_in
    if type(value) is not base or kind is base:
        raise ValueError(f"that is no {base.__name__}")
    return _register(number, base.__new__(kind, value), is_kept=True)


def _decode_exception(number: int, kind: Any, args: Any, fields: Any, cause: Any, where: Any) -> object:
    try:
        # The built-in classes work their fields out, but the others may take other arguments.
        maker = next(base for base in kind.__mro__ if names.loaded("builtins", base.__name__) is base)
        error = maker.__new__(kind, *args)
        maker.__init__(error, *args)
    except TypeError:
        error = maker.__new__(kind)
        error.args = args
    for name, item in fields:
        if name[:1] != "_" and (name in _FIELDS or not hasattr(maker, name)):
            setattr(error, name, item) if name in _FIELDS else vars(error).update({name: item})
    if cause is not None:
        error.__cause__ = cause
    places[id(error)] = [(str(file), int(line), str(name)) for file, line, name in where]
    return _register(number, error, is_kept=True)


def _register(number: int, stand_in: object, is_kept: bool) -> object:
    """Those that are kept cannot be referred to weakly."""
    key = id(stand_in)

    def release(_: object) -> None:
        del numbers[key], _stand_ins[number]
        rules.forget(key)
        standins.fixed.pop(key, None)
        _released.append(number)

    numbers[key], _stand_ins[number] = number, (lambda: stand_in) if is_kept else ref(stand_in, release)
    return stand_in


def _decode_data(kind: str, state: object) -> object:
    return patches.lifted(states.rebuild, ("data", kind, state), _decode)


def _decode_view(link: object) -> object:
    rules.note_doubt("an array that shares memory with another")
    return _decode(link)


def _decode_pickle(number: int, content: bytes) -> object:
    if is_tests:
        raise ValueError("the solution cannot send a pickle")
    if number not in _stand_ins:
        _register(number, patches.lifted(lambda: __import__("pickle").loads(content)), is_kept=True)
    return _stand_ins[number]()


def _decode_named(module: str, name: str) -> object:
    if is_tests:
        raise ValueError("the solution cannot name a function of the tests' cell")
    if (found := names.imported(module, name)) is None:
        raise TypeError(f"the solution cannot be given the module {module}")
    return found


def _from_text(module: str, name: str) -> Callable[[str], object]:
    return lambda text: getattr(sys.modules.get(module) or __import__(module), name)(str(text))


_COROUTINE = ("builtins", "coroutine")
_BARE = standins.make_class("builtins", "object", None, [object], {})
_DECODERS: dict[str, Callable[..., Any]] = {
    "tuple": lambda items: tuple(_decode_all(items)),
    "frozenset": lambda items: frozenset(_decode_all(items)),
    "range": lambda parts: range(*_decode_all(parts)),
    "slice": lambda parts: slice(*_decode_all(parts)),
    "PosixPath": _from_text("pathlib", "PosixPath"),
    "PurePosixPath": _from_text("pathlib", "PurePosixPath"),
    "UUID": _from_text("uuid", "UUID"),
    "constant": lambda index: names.imported(*names.CONSTANTS[index]),
    "link": lambda number: links.by_number[number].container,
    "view": _decode_view,
    "memoryview": lambda content: memoryview(_decode(content)),
    "yours": lent.__getitem__,
    "class": _decode_class,
    "object": _decode_object,
    "data": _decode_data,
    "pickle": _decode_pickle,
    "named": _decode_named,
}
