"""What the tests have put in the place of a library's attributes, which holds for the solution during a call.

The tests' cell watches each attribute that they set, whether by assignment, `mock` or `monkeypatch`. Nothing
that the solution sets comes back.
"""

from __future__ import annotations

import builtins
import sys

from ..library import policy
from . import names, standins
from .names import ABSENT, originals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    # A module, a class in it or "", an attribute, and its value unless it has been deleted.
    Patch = tuple[Any, ...]

# `contextlib` and pytest replace the streams by assignment.
_ALWAYS = {sys: ("stdin", "stdout", "stderr"), builtins: ("input", "print", "open")}
_PATCHERS = ("unittest.mock", "mock.mock", "_pytest.monkeypatch")
# These belong to the process, and the solution's cell could not work with the tests'.
_OF_THE_ENGINE = ("modules", "path", "meta_path", "path_hooks", "__import__")

# By the keys of `originals`: the attribute's owner, and where both cells find that.
_owners: dict[tuple[int, str], tuple[object, str, str]] = {}


def install() -> None:
    for owner, attributes in _ALWAYS.items():
        for name in attributes:
            watch(owner, name)
    for module in _PATCHERS:
        names.when_loaded(module, _watch_patcher)


def _watch_patcher(module: Any) -> None:
    module.setattr = lambda owner, name, value: setattr(watch(owner, name), name, value)
    module.delattr = lambda owner, name: delattr(watch(owner, name), name)


def watch(given: Any, name: str) -> Any:
    """To be called before the attribute is set. It gives its first argument back."""
    if issubclass(type(given), type(sys)):
        home = str(vars(given).get("__name__")), ""
    elif issubclass(type(given), type) and not standins.is_stand_in(given):
        home = str(given.__module__), given.__qualname__
    else:
        return given
    # A policy's lists give programs a view in place of a module.
    owner = names.loaded(*home)
    is_found = owner is given or owner is not None and not home[1]
    is_ours = (
        home[0].partition(".")[0] in names.FRAMEWORKS or owner in (sys, builtins) and name in _OF_THE_ENGINE
    )
    if is_found and not is_ours and (key := (id(owner), name)) not in originals:
        originals[key], _owners[key] = vars(owner).get(name, ABSENT), (owner, *home)
    return given


def current() -> list[Patch]:
    found = []
    for key, (owner, *home) in list(_owners.items()):
        if (value := vars(owner).get(key[1], ABSENT)) is not originals[key]:
            found.append((*home, key[1]) if value is ABSENT else (*home, key[1], value))
    return found


def under(patches: tuple[Patch, ...], work: Callable[[], object]) -> Any:
    """In the solution's cell."""
    found = [(_find(module, kind), name, (*value, ABSENT)[0]) for module, kind, name, *value in patches]
    outer = dict(originals)
    try:
        undo = []
        for owner, name, value in found:
            if owner is not None:
                undo.append((owner, name, old := replace(owner, name, value)))
                originals.setdefault((id(owner), name), old)
                _owners[id(owner), name] = owner, "", ""
        return work()
    finally:
        for each in reversed(undo):
            replace(*each)
        for key in originals.keys() - outer.keys():
            del originals[key], _owners[key]


def _find(module: str, kind: str) -> object:
    try:
        return names.imported(module, kind)
    except ImportError:
        # The tests have made the module up, so the solution cannot be using it.
        return None


def lifted(work: Callable[..., Any], *args: object) -> Any:
    """Copying data takes the real library, and a mock must not count our calls."""
    patched = [(key, owner) for key, (owner, *_) in list(_owners.items()) if key[1] not in _ALWAYS[sys]]
    undo = [
        (owner, key[1], replace(owner, key[1], originals[key]))
        for key, owner in patched
        if vars(owner).get(key[1], ABSENT) is not originals[key]
    ]
    try:
        return work(*args)
    finally:
        for each in undo:
            replace(*each)


def replace(owner: object, name: str, new: object) -> object:
    """Gives what was there."""
    old = vars(owner).get(name, ABSENT)
    if new is not ABSENT:
        setattr(owner, name, new)
        if owner is builtins and name in policy.program_builtins:
            policy.program_builtins[name] = policy.module_builtins[name] = new
    elif old is not ABSENT:
        delattr(owner, name)
    return old
