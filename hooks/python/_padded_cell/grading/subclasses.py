"""A subclass that the tests make of the solution's class. It is made where its base is, and calls back."""

from __future__ import annotations

import builtins
import sys

from . import names, peer, rules, standins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CELLS = ("__classcell__", "__classdictcell__")
# What binds a function has to do so in the cell of the class.
_BINDERS: dict[type, tuple[str, ...]] = {
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    property: ("fget", "fset", "fdel"),
}


def install(tests: dict[str, Any], mentioned: set[str]) -> None:
    standins.make_subclass = _ask_for
    if "super" in mentioned:
        tests["super"] = _super


def _ask_for(name: str, bases: tuple[type, ...], body: dict[str, Any], named: dict[str, object]) -> Any:
    # The solution would choose which of its tests ran.
    if name.startswith("Test") or not all(map(_can_cross, bases)):
        standins.refuse_subclass(name)
    members = []
    for key, value in body.items():
        if type(value) in _BINDERS:
            members.append((key, type(value), *(getattr(value, part) for part in _BINDERS[type(value)])))
        elif key not in _CELLS:
            members.append((key, None, value))
    made = peer.ask("subclass", name, bases, tuple(named.items()), *members)
    if type(made) is not standins.Class:
        standins.refuse_subclass(name)
    rules.note_named("Subclass", made)
    if "__classcell__" in body:
        body["__classcell__"].cell_contents = made
    return made


def _can_cross(base: type) -> bool:
    return standins.is_stand_in(base) or names.package_of(base) not in (*names.OWN_MODULES, *names.FRAMEWORKS)


def _super(*args: Any) -> Any:
    if not args:
        frame = sys._getframe(1)
        args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
    return peer.ask("super", *args) if standins.is_stand_in(args[0]) else builtins.super(*args)


def make(name: str, bases: tuple[type, ...], named: tuple[tuple[str, object], ...], *members: Any) -> type:
    """In the solution's cell."""

    def fill(body: dict[str, object]) -> None:
        for key, binder, *parts in members:
            body[key] = binder(*parts) if binder else parts[0]

    made: type = names.imported("types", "new_class")(name, bases, dict(named), fill)
    return made
