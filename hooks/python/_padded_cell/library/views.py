"""`os`, `sys` and the builtins as the lists of names leave them."""

from __future__ import annotations

import builtins
import sys

from ..talk import gate
from . import policy
from .names import hidden_in_os, hidden_in_sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType
    from typing import Any
else:
    ModuleType = type(sys)

_views: dict[str, ModuleType] = {}


def is_hidden(module: str, name: str) -> bool:
    if module == "sys":
        return hidden_in_sys(name, policy.ok_sys_names)
    if module == "builtins":
        return name in policy.nok_builtin_names
    return module in ("os", "posix") and hidden_in_os(name, policy.ok_posix_names)


def shaped(module: Any) -> Any:
    """The module, or a view of it if a list hides some of its names."""
    name = module.__name__ if type(module) is ModuleType else ""
    narrow = {"os": policy.ok_posix_names, "posix": policy.ok_posix_names, "sys": policy.ok_sys_names}
    if narrow.get(name) is None and not (
        name == "builtins" and policy.program_builtins is not vars(builtins)
    ):
        return module
    if name not in _views:
        _views[name] = _view(module, name)
    return _views[name]


def starred(module: Any) -> Any:
    """For `from MODULE import *`, which on RustPython reads only the module's own dict."""
    if (view := shaped(module)) is module:
        return module
    copy = ModuleType(module.__name__)
    vars(copy).update({name: getattr(view, name) for name in view.__all__})
    return copy


def _view(real: ModuleType, module: str) -> ModuleType:
    def check(name: str) -> None:
        if is_hidden(module, name):
            raise AttributeError(
                f"module {module!r} has no attribute {name!r}: {gate.why_hidden(module, name)}"
            )

    class View(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if name == "__all__":
                return [n for n in getattr(real, name, dir(self)) if n[0] != "_" and not is_hidden(module, n)]
            if module == "builtins" and name in policy.program_builtins:
                return policy.program_builtins[name]
            value = getattr(real, name)
            check(name)
            return value

        def __setattr__(self, name: str, value: object) -> None:
            check(name)
            setattr(real, name, value)
            if module == "builtins":
                policy.program_builtins[name] = policy.module_builtins[name] = value

        def __dir__(self) -> list[str]:
            return [name for name in dir(real) if not is_hidden(module, name)]

    View.__name__ = View.__qualname__ = "module"
    return View(module, real.__doc__)


class _Builtins(dict[str, object]):
    def __missing__(self, name: str) -> object:
        if name in policy.nok_builtin_names:
            raise NameError(f"name {name!r} is not defined: {gate.why_hidden('builtins', name)}")
        raise KeyError(name)


def shape_builtins(guarded_import: object) -> None:
    """Gives programs builtins of their own if they must differ from the library's."""
    _views.clear()
    has_views = policy.ok_posix_names is not None or policy.ok_sys_names is not None
    if not (policy.asks_always or has_views or policy.nok_builtin_names or policy.restricted):
        return
    names = {name: value for name, value in vars(builtins).items() if name not in policy.nok_builtin_names}
    # The `import` statement cannot do without it.
    names["__import__"] = guarded_import
    # A plain dict is faster to look names up in.
    kind = _Builtins if policy.nok_builtin_names else dict
    policy.program_builtins = policy.module_builtins = kind(names)
    if policy.restricted:
        from ..language.guarded import guarded_builtins

        policy.program_builtins = kind(guarded_builtins(names))
