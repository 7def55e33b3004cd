"""A subcell's objects as its parent holds them."""

from __future__ import annotations

from ..library import policy
from ..talk.bastions import Loan, references

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, Protocol

    class Owner(Protocol):
        def _command(self, command: str, request: object, /) -> Any: ...


def _special(name: str) -> Callable[..., Any]:
    def method(self: Proxy, *args: object) -> Any:
        try:
            return self.__owner__._command("call", (self, name, args, {}))
        except AttributeError as error:
            if name not in str(error):
                raise
        raise TypeError(f"{self!r} has no {name}")

    return method


_exit = _special("__exit__")


def _access(proxy: Proxy, command: str, builtin: str, *args: object) -> Any:
    run = proxy.__owner__._command
    if policy.restricted:
        # The parent's guards cannot see into another process, so the subcell's are used.
        return run("call", (run("eval", builtin), None, (proxy, *args), {}))
    return run(command, (proxy, *args))


class _Doc:
    """A proxy has its object's docstring."""

    def __get__(self, proxy: Proxy | None, _: object = None) -> Any:
        if proxy is None:
            return "Each use runs in the subcell, which lives as long as a proxy does."
        return _access(proxy, "get_attr", "getattr", "__doc__")


class Proxy:
    __doc__ = _Doc()
    __slots__ = ("__loan__", "__owner__")
    __loan__: Loan
    __owner__: Owner

    def __init__(self, owner: Owner, loan: Loan) -> None:
        object.__setattr__(self, "__owner__", owner)
        object.__setattr__(self, "__loan__", loan)

    def __repr__(self) -> str:
        return f"<Proxy for {self.__loan__.name}>"

    def __getattr__(self, name: str) -> Any:
        return _access(self, "get_attr", "getattr", name)

    def __setattr__(self, name: str, value: object) -> None:
        _access(self, "set_attr", "setattr", name, value)

    def __call__(self, /, *args: object, **kwargs: object) -> Any:
        return self.__owner__._command("call", (self, None, args, kwargs))

    def __dir__(self) -> Any:
        run = self.__owner__._command
        return run("call", (run("eval", "dir"), None, (self,), {}))

    def __bool__(self) -> bool:
        return True

    def __exit__(self, *_: object) -> None:
        _exit(self, None, None, None)

    def __reduce_ex__(self, _: object) -> str:
        raise TypeError(f"cannot copy or pickle {self!r}")

    __enter__, __len__, __contains__ = map(_special, ("__enter__", "__len__", "__contains__"))
    __iter__, __next__ = map(_special, ("__iter__", "__next__"))
    __getitem__, __setitem__, __delitem__ = map(_special, ("__getitem__", "__setitem__", "__delitem__"))


class References:
    """For talk with one subcell. Its proxies go home, and every other object stays here."""

    hold, held = references.hold, references.held

    def __init__(self, owner: Owner) -> None:
        self.owner = owner

    def bastion(self, id: int, name: str, _: int, /) -> object:
        return Proxy(self.owner, Loan(id, name))

    def loan_of(self, obj: Any, /) -> int | None:
        return obj.__loan__.id if type(obj) is Proxy and obj.__owner__ is self.owner else None
