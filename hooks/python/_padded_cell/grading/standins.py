"""Stand-ins for the other cell's objects and classes. Each use of one is a request to that cell."""

from __future__ import annotations

from . import names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import Any, NoReturn

    Method = Callable[..., Any]

COMPARISONS = ("__eq__", "__ne__", "__lt__", "__le__", "__gt__", "__ge__")
_OPERATORS = "add sub mul matmul truediv floordiv mod divmod pow lshift rshift and xor or".split()
_PROTOCOLS = """call repr str bytes format hash bool len iter next reversed contains getitem setitem delitem
neg pos abs invert int float complex index round trunc floor ceil enter exit await aiter anext aenter aexit
fspath get"""
ARITHMETIC = frozenset(f"__{form}{name}__" for name in _OPERATORS for form in ("", "r", "i"))
SPECIALS = frozenset((*COMPARISONS, *ARITHMETIC, *(f"__{name}__" for name in _PROTOCOLS.split())))
# An instance of a subclass of these is its value here too, and has the rest of the object's attributes.
IMMUTABLE = (tuple, str, int, float, bytes, frozenset, complex)

# Set by `peer`.
ask: Method = NotImplemented
# Set by `rules`, in the cell with the tests: what happens in place of a plain request, by the special method.
guards: dict[str, Method] = {}
# By the id of a stand-in: its object's number in the other cell.
numbers: dict[int, int] = {}
# By the id of a stand-in for a class: the special methods that the class has, and where it is defined.
specials: dict[int, dict[str, bool]] = {}
homes: dict[int, tuple[str, str]] = {}
# By the id of a stand-in: attributes that the other cell has no say in.
fixed: dict[int, dict[str, object]] = {}
# Set by `rules`: whether a class of this cell's may be taken for one that the other cell has named.
may_pass_for: Callable[[type], bool] = lambda _: True  # noqa: E731


def is_stand_in(value: object) -> bool:
    return id(value) in numbers


def forward(target: object, name: str, /, *args: object, **kwargs: object) -> Any:
    return ask("special", target, name, tuple(kwargs.items()), *args)


def _special(name: str) -> Method:
    def method(self: object, /, *args: object, **kwargs: object) -> Any:
        return guards.get(name, forward)(self, name, *args, **kwargs)

    return method


def _get(self: object, name: str) -> Any:
    if name in _OWN:
        return _OWN[name](self)
    if name in fixed.get(id(self), ()):
        return fixed[id(self)][name]
    return guards["getattr"](self, name) if guards else ask("getattr", self, name)


def _set(self: object, name: str, value: object) -> None:
    if guards or name[:2] != "__":
        ask("setattr", self, name, value)
    else:
        # Libraries label the functions that they are given, which need hold only in the solution's cell.
        fixed.setdefault(id(self), {})[name] = value


def _class(self: object) -> type:
    """`isinstance` believes it."""
    if not guards and homes[id(type(self))][0] == "unittest.mock":
        # It may have a `spec`.
        claimed: type = ask("getattr", self, "__class__")
        return claimed
    for base in type(self).__mro__:
        if (own := _namesake(base)) and may_pass_for(own):
            return own
    return type(self)


def _namesake(stand_in: type) -> type | None:
    own = names.loaded(*homes[id(stand_in)]) if id(stand_in) in homes else None
    return own if isinstance(own, type) else None


def _signature(self: object) -> object:
    from inspect import Parameter, Signature

    *each, result = ask("signature", self)
    parameters = [
        Parameter(name, kind, default=(*default, Parameter.empty)[0], annotation=(*hint, Parameter.empty)[0])
        for name, kind, default, hint in each
    ]
    return Signature(parameters, return_annotation=(*result, Signature.empty)[0])


def _as_array(self: object) -> object:
    if not ask("is_array", self):
        _lacks(self, "__array__")
    return lambda *_, **__: ask("array", self)


def _reduce(self: object, protocol: int) -> object:
    """The tests' pickle holds the solution's, which only the solution's cell reads."""
    if not guards:
        raise TypeError("an object of the tests cannot be pickled")
    return _unpickle, (ask("library", "pickle", "dumps", (), self, protocol),)


def _unpickle(content: bytes) -> object:
    return ask("library", "pickle", "loads", (), content)


_OWN: dict[str, Callable[[Any], object]] = {
    "__class__": _class,
    "__signature__": _signature,
    # NumPy would read this cell's memory at the address that the other gave.
    "__array_interface__": lambda self: _lacks(self, "__array_interface__"),
    "__array_struct__": lambda self: _lacks(self, "__array_struct__"),
    "__array__": _as_array,
    "__deepcopy__": lambda self: lambda _: ask("deepcopy", self),
    "__reduce_ex__": lambda self: lambda protocol: _reduce(self, protocol),
}


def _await(self: object) -> Generator[None, None, Any]:
    yield from ()
    return ask("await", self)


async def as_coroutine(stand_in: object) -> Any:
    """`asyncio` would step through a stand-in, whose coroutine needs a loop in its own cell."""
    return ask("await", stand_in)


_METHODS: dict[str, object] = {**{name: _special(name) for name in SPECIALS}, "__await__": _await}
_OF_EVERY_OBJECT = {
    "__getattribute__": _get,
    "__setattr__": _set,
    "__delattr__": lambda self, name: ask("delattr", self, name),
    "__dir__": lambda self: ask("dir", self),
    "__copy__": lambda self: ask("copy", self),
}


def _of_value(base: type) -> dict[str, object]:
    def get(self: object, name: str) -> Any:
        # A test may give `startswith` what it expects. A named tuple may have a field called `count`.
        is_own = base is not tuple and name[:1] != "_" and hasattr(base, name)
        return getattr(base, name).__get__(self) if is_own else _get(self, name)

    return {**_OF_EVERY_OBJECT, "__getattribute__": get, "__hash__": base.__hash__}


_OF_EXCEPTION = {
    "__getattribute__": BaseException.__getattribute__,
    "__setattr__": BaseException.__setattr__,
    "__getattr__": lambda self, name: _get(self, name) if name[:2] != "__" else _lacks(self, name),
    "__str__": _METHODS["__str__"],
}


def _lacks(self: object, name: str) -> NoReturn:
    raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


def refuse_subclass(name: str, *_: object) -> NoReturn:
    raise TypeError(f"{name} cannot be a subclass of a class in another cell")


# Set by `subclasses`, in the cell with the tests.
make_subclass: Method = refuse_subclass


class Class(type):
    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, object], /, **named: object) -> Any:
        return make_subclass(name, bases, body, named)

    def __getattr__(cls, name: str) -> Any:
        return _get(cls, name)

    def __setattr__(cls, name: str, value: object) -> None:
        # Solutions give a test's class an order, which need hold only for them.
        ask("setattr", cls, name, value) if guards else type.__setattr__(cls, name, value)

    def __delattr__(cls, name: str) -> None:
        ask("delattr", cls, name)

    def __dir__(cls) -> Any:
        return ask("dir", cls)

    def __instancecheck__(cls, value: object) -> bool:
        # A library's class may come from the other cell while its instances are copied.
        return type.__instancecheck__(cls, value) or isinstance(value, _namesake(cls) or ())

    def __subclasscheck__(cls, other: type) -> bool:
        return type.__subclasscheck__(cls, other) or issubclass(other, _namesake(cls) or ())

    def __eq__(cls, other: object) -> bool:
        return cls is other or (own := _namesake(cls)) is not None and own is other and may_pass_for(own)

    def __hash__(cls) -> int:
        return id(cls) >> 4

    def __bool__(cls) -> bool:
        return True

    __call__, __iter__, __len__, __getitem__ = map(
        _special, ("__call__", "__iter__", "__len__", "__getitem__")
    )


def make_class(module: str, name: str, doc: str | None, bases: list[type], has: dict[str, bool]) -> type:
    """`has` says of each special method that the class defines whether it is more than `None`."""
    value_base = next((base for base in IMMUTABLE if any(issubclass(each, base) for each in bases)), None)
    if any(issubclass(base, BaseException) for base in bases):
        namespace: dict[str, object] = dict(_OF_EXCEPTION)
    else:
        namespace = {key: _METHODS[key] if is_method else None for key, is_method in has.items()}
        if value_base:
            namespace.update(_of_value(value_base))
        else:
            namespace = {"__repr__": _METHODS["__repr__"], **namespace, **_OF_EVERY_OBJECT}
    namespace.update(__module__=module, __qualname__=name, __doc__=doc)
    made = type.__new__(Class, name.rpartition(".")[2], tuple(bases), namespace)
    specials[id(made)], homes[id(made)] = has, (module, name)
    return made
