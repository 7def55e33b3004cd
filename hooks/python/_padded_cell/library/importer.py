"""`import` through the gate."""

from __future__ import annotations

import _imp
import builtins
import os
import posix
import sys
from _frozen_importlib import BuiltinImporter, FrozenImporter, _module_locks  # type: ignore[attr-defined]
from _weakref import ref

from .. import RUNTIME
from ..talk import gate
from . import policy, views
from .loaders import SuppliedLoader, ThenLoader, reuse, spec_of
from .patches import AFTER_IMPORT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Sequence
    from importlib.machinery import ModuleSpec
    from types import FrameType, ModuleType
    from typing import Any

_real_import = builtins.__import__
_MACHINERY = (
    "_frozen_importlib",
    "_frozen_importlib_external",
    "importlib._bootstrap",
    "importlib._bootstrap_external",
)
_ON_BEHALF = ("importlib", "importlib.util", "runpy")
# Python has loaded these before a program starts, so no file of the program's can take their place.
_AT_START = (
    "abc",
    "codecs",
    "encodings",
    "genericpath",
    "io",
    "os",
    "posixpath",
    "site",
    "stat",
    "zipimport",
)
_IS_CPYTHON = sys.implementation.name == "cpython"

# The supervisor is asked once for each module and kind of importer.
_allowed: set[tuple[str, int]] = set()
# Modules that the host has put in `sys.modules` itself.
exposed: set[str] = set()
# The modules of the reload that is under way, of which the hooks have heard. Each keeps its object.
reloading: dict[str, ModuleType] = {}
# For each unloaded package that has machine code, what brings it back at its next import.
shelved: dict[str, Callable[[ModuleSpec], None]] = {}
# Watches the lock of the outermost import of a library, which goes when that import ends.
_timed: list[ref[Any]] = []


def _refused(verb: str, name: str, refusal: gate.Refusal) -> ImportError:
    # Libraries catch this subclass to do without a module.
    kind = ModuleNotFoundError if refusal.errno == 2 else ImportError
    return kind(f"cannot {verb} {name!r}: {refusal.why or posix.strerror(refusal.errno)}", name=name)


def _ask(name: str, path: Iterable[object] | None, role: int, is_reload: bool = False) -> gate.Reply:
    known = gate.NOTHING
    folders = [folder for folder in (sys.path if path is None else path) if isinstance(folder, str)]
    if name in sys.builtin_module_names:
        known = gate.BUILTIN
    elif _imp.is_frozen(name):
        # All of RustPython's library is frozen. It counts as lying just before the runtime on `sys.path`.
        if path is None:
            folders = folders[: folders.index(RUNTIME)] if RUNTIME in folders else folders
        if _IS_CPYTHON or not folders:
            known = gate.FROZEN
    # The supervisor knows the current folder, and asking for it would cost each import a request.
    search = "\0".join([one if one[:1] == "/" else os.path.abspath(one) if one else "." for one in folders])
    try:
        reply = gate.find_module(name, os.fsencode(search), role, known, is_reload)
    except gate.Refusal as refusal:
        error = _refused("import", name, refusal)
    else:
        _allowed.add((name, role))
        return reply
    raise error


def _role(namespace: dict[str, Any] | None) -> int:
    role: int = getattr((namespace or {}).get("__loader__"), "role", gate.PROGRAM)
    return role


def _importer() -> int:
    """Whose import the finder has been called for."""
    frame: FrameType | None = sys._getframe(2)
    is_on_behalf = False
    while frame is not None:
        namespace = frame.f_globals
        if frame.f_code is guarded_import.__code__:
            role: int = frame.f_locals["role"]
            return role
        if namespace.get("__name__") in _ON_BEHALF and frame.f_code.co_name != "<module>":
            is_on_behalf = True
        elif namespace.get("__name__") not in _MACHINERY:
            is_users = any(
                frame.f_builtins is own for own in (policy.program_builtins, policy.module_builtins)
            )
            return _role(namespace) if is_on_behalf and is_users else gate.LIBRARY
        frame = frame.f_back
    return gate.LIBRARY


class Finder:
    """First on `sys.meta_path`. What it leaves to the engine's finders, they look for in the same tree."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        if target is not None and name not in reloading:
            tell(gate.reload, "reload", name)
        is_reload = target is not None or name in reloading
        reply = _ask(name, path, _importer() if policy.asks_always else gate.LIBRARY, is_reload)
        spec = spec_of(name, reply) if reply.kind == gate.MODULE else None
        if spec and target is None and name in reloading:
            reuse(spec, reloading[name])
        elif spec and name in shelved:
            shelved[name](spec)
        is_library = spec is None or reply.rest[1] != gate.PROGRAM
        if not _timed and is_library and (spec or name in sys.builtin_module_names or _imp.is_frozen(name)):
            _time(name)
        if name in AFTER_IMPORT and is_library and (spec := spec or _engines_own(name)):
            spec.loader = ThenLoader(spec, AFTER_IMPORT[name])  # type: ignore[assignment]
        return spec


def _time(name: str) -> None:
    """For advice on `preload`. A wrapper round the import would show in tracebacks and warnings."""

    def end(_: object) -> None:
        _timed.clear()
        gate.end_import(name if name in sys.modules else "")

    if (lock := _module_locks.get(name)) and (held := lock()):
        _timed.append(ref(held, end))


def _engines_own(name: str) -> ModuleSpec | None:
    return BuiltinImporter.find_spec(name) or FrozenImporter.find_spec(name)


def tell(request: Any, verb: str, name: str) -> None:
    try:
        request(name)
    except gate.Refusal as refusal:
        raise _refused(verb, name, refusal) from None


def _admit_loaded(name: str, role: int) -> None:
    """Asks about a module and its packages where they are loaded already, and so will not meet the finder."""
    end = 0
    while end != len(name):
        parent, end = name[:end], (name + ".").index(".", end + 1)
        module = name[:end]
        if module in sys.modules and module not in exposed and (module, role) not in _allowed:
            reply = _ask(module, getattr(sys.modules.get(parent), "__path__", ()) if parent else None, role)
            if reply.kind == gate.MODULE and reply.rest[0] == gate.SUPPLIED:
                if not isinstance(getattr(sys.modules[module], "__loader__", None), SuppliedLoader):
                    del sys.modules[module]


def guarded_import(
    name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
) -> Any:
    """The `__import__` of programs, when the policy or the hooks have a say in every import."""
    if fromlist == [] and globals is not None and globals is locals:
        # C code imports its helpers this way, and takes the module from `sys.modules` itself.
        role = gate.LIBRARY
        _real_import(name, globals, locals, fromlist, level)
        return None
    role, full = _role(globals), name
    if level > 0 and (package := (globals or {}).get("__package__")):
        full = package.rsplit(".", level - 1)[0] + (name and f".{name}")
    if policy.asks_always and isinstance(full, str) and full[:1] not in ("", "."):
        _admit_loaded(full, role)
    module = _real_import(name, globals, locals, fromlist, level)
    for member in fromlist or ():
        if views.is_hidden(full, member):
            why = gate.why_hidden(full, member)
            raise ImportError(f"cannot import name {member!r} from {full!r}: {why}", name=full)
        if policy.asks_always and f"{full}.{member}" in sys.modules:
            _admit_loaded(f"{full}.{member}", role)
    return views.starred(module) if fromlist and "*" in fromlist else views.shaped(module)


def import_module(name: str) -> Any:
    return guarded_import(name, None, None, ("__name__",))


def refusal_of_import(name: str) -> str | None:
    """Why a program could not import the module, found without running any of it."""
    path, module = None, ""
    for part in name.split("."):
        module = f"{module}.{part}" if module else part
        try:
            reply = _ask(module, path, gate.PROGRAM)
        except ImportError as error:
            return str(error)
        spec = spec_of(module, reply) if reply.kind == gate.MODULE else None
        path = spec and spec.submodule_search_locations or []
    return None


def put_first(folder: str, modules: list[str]) -> None:
    """Has imports look in a folder first, even for those of its modules whose names a template has loaded."""
    if folder in sys.path:
        sys.path.remove(folder)
    sys.path.insert(0, folder)
    for name in modules:
        if name in sys.modules and _gives_way(name, f"{folder}/{name}"):
            for loaded in [other for other in sys.modules if other.partition(".")[0] == name]:
                del sys.modules[loaded]


def _gives_way(name: str, stem: str) -> bool:
    # One that was preloaded from this very folder is the right one.
    is_same = str(getattr(sys.modules[name], "__file__", "")).startswith((f"{stem}.", f"{stem}/"))
    return not is_same and _is_replaceable(name)


def _is_replaceable(name: str) -> bool:
    if name in _AT_START or name in exposed or name in sys.builtin_module_names or name.startswith("_"):
        return False
    return not (_IS_CPYTHON and _imp.is_frozen(name))


def replaceable_names() -> list[str]:
    """The library's modules that give way to a script's neighbour. `cli/run/neighbours.rs` asks for them."""
    try:
        packages = [name for one in sys.path if one.endswith("-packages") for name in posix.listdir(one)]
    except OSError:
        # `ok_posix_names` does not allow a listing.
        packages = []
    names = {*sys.stdlib_module_names, *(name.partition(".")[0] for name in packages)}
    return [name for name in names if name.isidentifier() and _is_replaceable(name)]


def forget_answers() -> None:
    _allowed.clear()
