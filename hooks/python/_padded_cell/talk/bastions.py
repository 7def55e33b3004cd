"""Stand-ins for the host's objects, and the cell's objects that the host has handles to."""

from __future__ import annotations

from .channel import CALL, GET_ATTR

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

# Set by `cell`, which owns the socket and imports this module.
ask_host: Callable[[int, int, object], Any] = NotImplemented
hear_news: Callable[[], None] = NotImplemented
# Set by `commands`. It gives a coroutine if the caller is going to await it, and otherwise the result.
call_async: Callable[[object, Loan, tuple[object, ...]], Any] = NotImplemented

# Loans that nothing refers to any more. The host is told with the next frame.
released: list[int] = []
# `types.MethodType`, without the import.
_bind: Any = type((lambda: None).__get__(0))


class Loan:
    __slots__ = ("id", "name", "release")

    def __init__(self, id: int, name: str) -> None:
        self.id, self.name = id, name
        self.release = _bind(released.append, id)


# A finaliser written in Python would swallow a `KeyboardInterrupt` that fell in it.
Loan.__del__ = vars(Loan)["release"]  # type: ignore[attr-defined]


def _method(loan: Loan, name: str, is_async: bool) -> Callable[..., Any]:
    def method(*args: object, **kwargs: object) -> Any:
        if is_async:
            return call_async(name, loan, (name, kwargs, *args))
        return ask_host(CALL, loan.id, (name, kwargs, *args))

    method.__name__ = method.__qualname__ = name
    return method


class Bastion:
    """Has only the methods that the host's filter lets through."""

    __slots__ = ("__dict__", "__loan__", "__weakref__")
    __loan__: Loan

    def __init__(self, loan: Loan) -> None:
        object.__setattr__(self, "__loan__", loan)

    def __repr__(self) -> str:
        return f"<Bastion for {self.__loan__.name}>"

    def __getattr__(self, name: str) -> Any:
        # Python and its libraries probe for these at moments when the host cannot be asked.
        if name in _PROBED:
            raise AttributeError(f"{self!r} has no method {name!r}")
        answer = ask_host(GET_ATTR, self.__loan__.id, name)
        # Only a parent cell's own `BastionClass` can answer with data.
        if answer and answer is not True:
            return answer[0]
        method = self.__dict__[name] = _method(self.__loan__, name, answer is True)
        return method

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"cannot set {name!r} on {self!r}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"cannot delete {name!r} from {self!r}")

    def __copy__(self) -> Bastion:
        return self

    def __deepcopy__(self, _: object) -> Bastion:
        return self

    def __reduce_ex__(self, _: object) -> str:
        raise TypeError(f"cannot pickle {self!r}")


_PROBED = frozenset(("__spec__", "__path__", "__file__", "__name__", "__loader__", "__wrapped__", "__all__"))


class _Function(Bastion):
    __slots__ = ()

    def __init__(self, loan: Loan) -> None:
        super().__init__(loan)
        self.__dict__["__name__"] = loan.name

    def __call__(self, /, *args: object, **kwargs: object) -> Any:
        return ask_host(CALL, self.__loan__.id, ("__call__", kwargs, *args))


class _AsyncFunction(_Function):
    __slots__ = ()

    def __call__(self, /, *args: object, **kwargs: object) -> Any:
        return call_async(self, self.__loan__, ("__call__", kwargs, *args))


class _File(Bastion):
    """Python looks special methods up on the class, so a file needs its own."""

    __slots__ = ()

    def __enter__(self) -> _File:
        return self

    def __exit__(self, *_: object) -> None:
        if hasattr(self, "close"):
            self.close()

    def __iter__(self) -> Iterator[Any]:
        while line := self.readline():
            yield line


def as_file(bastion: Any) -> _File:
    return _File(bastion.__loan__)


class _References:
    def __init__(self) -> None:
        self.objects: dict[int, list[object]] = {}
        # Above every address. It keeps a recovered cell from giving out the ids that the lost call gave.
        self.epoch = 0

    def start_epoch(self, count: int) -> None:
        self.epoch = (count << 48) % (1 << 63)

    def hold(self, obj: object, /) -> int:
        # An address is unique without a lock, where threads could both read one counter.
        box = [obj]
        self.objects[key := self.epoch + id(box)] = box
        return key

    def held(self, id: int, /) -> object:
        if id not in self.objects:
            raise ReferenceError("the handle's object was lost with the call that made it")
        return self.objects[id][0]

    def release(self, ids: list[int]) -> None:
        for id in ids:
            self.objects.pop(id, None)

    def bastion(self, id: int, name: str, kind: int, /) -> object:
        return (Bastion, _Function, _AsyncFunction)[kind](Loan(id, name))

    def loan_of(self, obj: Any, /) -> int | None:
        return obj.__loan__.id if issubclass(type(obj), Bastion) else None


references = _References()
