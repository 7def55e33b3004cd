"""Keeps the solution's code from running in the tests' cell, as a module or a pickle in their folder would.

Where it can, it has the solution's own cell run the code, and the result crosses like any other value.
"""

from __future__ import annotations

import sys
from _frozen_importlib_external import ExtensionFileLoader, SourceFileLoader, SourcelessFileLoader

from ..library import policy
from . import folder, names, peer, rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

# The pickles that the tests have made, by their hashes, and how many of those are being loaded.
_own_pickles: set[bytes] = set()
_loading_own = 0


class ForeignCodeError(RuntimeError):
    pass


def _refuse(what: str) -> NoReturn:
    raise ForeignCodeError(f"{what} could run the solution's code in the tests' cell")


def install(tests: dict[str, Any], mentioned: set[str]) -> None:
    for name in mentioned.intersection(("exec", "eval"), policy.program_builtins.keys()):
        tests[name] = _guarded_run(name)
    sys.path_hooks.insert(0, _NoModules)
    for path in [path for path in sys.path_importer_cache if path and folder.shared(path)]:
        del sys.path_importer_cache[path]
    _guard(SourceFileLoader, "get_code")
    _guard(SourcelessFileLoader, "get_code")
    _guard(ExtensionFileLoader, "create_module")
    SourceFileLoader.exec_module = _exec_module  # type: ignore[method-assign, assignment]
    names.when_loaded("runpy", _forward_runs)
    names.when_loaded("pickle", _guard_pickle)
    if sys.implementation.name == "cpython":
        # A hook slows every call of `id`, so it waits until it is needed.
        names.when_loaded("_pickle", lambda _: sys.addaudithook(_audit))


def _guarded_run(name: str) -> object:
    """Any text may be the solution's once the tests have read a module, for they may have edited it."""

    def run(code: Any, /, *scopes: object, **named: object) -> object:
        if folder.module_read:
            _refuse(f"`{name}` after reading {folder.module_read}")
        if isinstance(code, str):
            # It would inherit this module's `from __future__`.
            code = policy.compile_program(code.lstrip(" \t") if name == "eval" else code, "<string>", name)
        caller = sys._getframe(1)
        scopes = scopes or (() if named else (caller.f_globals, caller.f_locals))
        return policy.program_builtins[name](code, *scopes, **named)

    return run


class _NoModules:
    """The finder for a shared folder that the tests put on `sys.path`."""

    def __init__(self, path: str) -> None:
        if not folder.shared(path):
            raise ImportError

    def find_spec(self, *_: object) -> None:
        return None


def _guard(kind: type, name: str) -> None:
    def guarded(loader: Any, *args: object) -> object:
        if folder.shared(loader.path):
            _refuse(f"loading {loader.path}")
        return real(loader, *args)

    real = getattr(kind, name)
    setattr(kind, name, guarded)


_real_exec_module = SourceFileLoader.exec_module


def _exec_module(loader: Any, module: Any) -> None:
    if path := folder.shared(loader.path):
        vars(module).update(_run("run_path", path, None, module.__name__))
    else:
        _real_exec_module(loader, module)


def _run(how: str, *args: object) -> dict[str, object]:
    found = {name: value for name, value in peer.ask("run", how, *args) if type(name) is str}
    for name, value in found.items():
        rules.note_named(name, value)
    return {name: value for name, value in found.items() if name[:2] != "__"}


def _forward_runs(runpy: Any) -> None:
    def run_module(
        mod_name: str, init_globals: Any = None, run_name: Any = None, alter_sys: bool = False
    ) -> Any:
        if mod_name.partition(".")[0] not in peer.modules:
            return real_module(mod_name, init_globals, run_name, alter_sys)
        return _run("run_module", mod_name, init_globals, run_name)

    def run_path(path_name: Any, init_globals: Any = None, run_name: Any = None) -> Any:
        if path := folder.shared(path_name):
            return _run("run_path", path, init_globals, run_name)
        return real_path(path_name, init_globals, run_name)

    real_module, real_path = runpy.run_module, runpy.run_path
    runpy.run_module, runpy.run_path = run_module, run_path


def _audit(event: str, args: tuple[Any, ...]) -> None:
    if event == "pickle.find_class":
        _check_global(*args)


def _check_global(module: str, name: str) -> None:
    """No list of names is safe, since a pickle can also set the attributes of a class."""
    if not _loading_own and not folder.is_reading_only_given():
        _refuse(f"a pickle that names {module}.{name}")


def _guard_pickle(pickle: Any) -> None:
    def find_class(unpickler: object, module: str, name: str) -> object:
        _check_global(module, name)
        return real_find(unpickler, module, name)

    def dumps(*args: object, **named: object) -> bytes:
        content: bytes = real_dumps(*args, **named)
        _own_pickles.add(_digest(content))
        return content

    def loads(content: bytes, /, **named: object) -> object:
        global _loading_own
        is_own = _digest(content) in _own_pickles
        _loading_own += is_own
        try:
            return real_loads(content, **named)
        finally:
            _loading_own -= is_own

    def load(file: Any, **named: object) -> object:
        start = file.tell() if getattr(file, "seekable", bool)() else None
        try:
            return real_load(file, **named)
        except ForeignCodeError:
            if start is None or not folder.has_read_solutions:
                raise
        file.seek(start)
        value, length = peer.ask("unpickle", file.read(), tuple(named.items()))
        file.seek(start + length)
        return value

    real_find, real_dumps = pickle._Unpickler.find_class, pickle.dumps
    real_loads, real_load = pickle.loads, pickle.load
    pickle._Unpickler.find_class = find_class
    for new in (dumps, loads, load):
        setattr(pickle, new.__name__, names.in_place_of(getattr(pickle, new.__name__), new))


def _digest(content: bytes) -> bytes:
    import hashlib

    return hashlib.sha256(content).digest()
