"""`reload` and `unload`, which treat a package and its submodules as one thing."""

from __future__ import annotations

import sys
from _frozen_importlib_external import ExtensionFileLoader

from ..talk import gate
from . import importer, loaders, sources, views

TYPE_CHECKING = False
if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any
else:
    ModuleType = type(sys)

_DEFINITIONS = (type, type(lambda: None))

# The modules whose last import by the host failed. What it read may be cached, so they can be unloaded.
_failed: set[str] = set()


def load(name: str) -> Any:
    """The host's import. It reuses no submodule that a failed import of a user's package has left."""
    parts = name.split(".")
    lineage = [".".join(parts[: count + 1]) for count in range(len(parts))]
    missing = [one for one in lineage if one not in sys.modules]
    for member in _submodules(missing[0]) if missing else ():
        if _is_users(member):
            _forget(member)
    try:
        module = importer.import_module(name)
    except BaseException as error:
        broken = [one for one in missing if one not in sys.modules]
        if not (isinstance(error, ImportError) and error.name in broken):
            _failed.update(broken)
        raise
    _failed.difference_update(lineage)
    return module


def unload(module: ModuleType | str) -> None:
    """Forgets a module and its submodules, so that the next import starts afresh."""
    name = _name_of(module)
    members = _submodules(name)
    if not (name in sys.modules or members or name in _failed):
        raise _not_loaded(name)
    _ask_about(gate.unload, "unload", [name, *members])
    if name in sys.modules and any(map(_is_extension, members)):
        importer.shelved[name] = _Shelved(name, members).offer
    for member in (*members, name):
        _forget(member)
    importer.exposed.discard(name)
    _failed.discard(name)


def reload(module: ModuleType | str) -> Any:
    """Runs the source of a module and of its submodules again, each in the same module object.

    If any of them fails, all of them get their old names back.
    """
    import importlib

    name = _name_of(module)
    if name not in sys.modules:
        raise _not_loaded(name)
    if name in importer.reloading:
        return views.shaped(sys.modules[name])
    members = before = _submodules(name)
    # A library or machine code may not survive a second run, so only an edit is worth the risk.
    is_delicate = any(map(_is_extension, members)) or not any(map(_is_users, (name, *members)))
    if is_delicate and not any(map(loaders.is_edited, _files([name, *members]))):
        members = []
    _ask_about(gate.reload, "reload", [name, *members])
    old = {member: sys.modules[member] for member in (name, *members)}
    saved = {member: _namespace(member).copy() for member in old}
    renewed = [member for member in members if _has_own_code(member)]
    importer.reloading.update({member: old[member] for member in (name, *renewed)})
    try:
        _set_aside(name, members)
        result = importlib.reload(old[name])
        for member in renewed:
            _import_if_present(member)
    except BaseException:
        for member in set(_submodules(name)).difference(before):
            _forget(member)
        _restore(old, saved)
        raise
    finally:
        for member in old:
            importer.reloading.pop(member, None)
    return views.shaped(result)


def _name_of(module: ModuleType | str) -> str:
    return module if isinstance(module, str) else module.__name__


def _not_loaded(name: str) -> ImportError:
    return ImportError(f"module {name!r} is not loaded", name=name)


def _submodules(name: str) -> list[str]:
    """Each comes after its package. One that the host has put there itself is not the package's to take."""
    inside = [one for one in list(sys.modules) if isinstance(one, str) and one.startswith(f"{name}.")]
    return sorted(one for one in inside if one not in importer.exposed)


def _names_in(module: object) -> dict[str, Any]:
    """Reads past `__getattribute__`, with which a lazy module would load itself."""
    return object.__getattribute__(module, "__dict__") if issubclass(type(module), ModuleType) else {}


def _namespace(name: str) -> dict[str, Any]:
    return _names_in(sys.modules.get(name))


def _own_spec(name: str) -> Any:
    """`None` for an entry that is only another name for some module, or that code has made up."""
    spec = _namespace(name).get("__spec__")
    return spec if getattr(spec, "name", None) == name else None


def _has_own_code(name: str) -> bool:
    return getattr(_own_spec(name), "origin", None) is not None


def _is_users(name: str) -> bool:
    return isinstance(getattr(_own_spec(name), "loader", None), loaders.UserLoader)


def _is_extension(name: str) -> bool:
    return isinstance(getattr(_own_spec(name), "loader", None), ExtensionFileLoader)


def _files(names: list[str]) -> list[str]:
    return [spec.origin for spec in map(_own_spec, names) if getattr(spec, "has_location", False)]


class _Shelved:
    """An unloaded package whose machine code holds on to its classes, and might not work with new ones."""

    def __init__(self, name: str, members: list[str]) -> None:
        self.name, self.package, self.files = name, sys.modules[name], _files([name, *members])
        self.submodules = {member: sys.modules[member] for member in members}
        self.names = [(names, names.copy()) for names in map(_namespace, (name, *members))]

    def offer(self, spec: ModuleSpec) -> None:
        """At its next import. If any of its files has changed, it is run afresh after all."""
        if spec.origin in self.files and not any(map(loaders.is_edited, self.files)):
            loaders.reuse(spec, self.package, self._put_back)

    def _put_back(self) -> None:
        importer.shelved.pop(self.name, None)
        sys.modules.update(self.submodules)
        for names, saved in self.names:
            names.update(saved)


def _ask_about(request: Any, verb: str, names: list[str]) -> None:
    """The hooks hear of every module before any is touched, so that a refusal leaves the package whole."""
    for name in names:
        importer.tell(request, verb, name)
    # The engine's own finders, which look for namespace packages, remember what each folder held.
    sys.path_importer_cache.clear()


def _forget_source(name: str) -> None:
    loaders.loaded_before.add(name)
    if isinstance(file := _namespace(name).get("__file__"), str):
        sources.forget(file)


def _forget(name: str) -> None:
    _forget_source(name)
    if name not in sys.modules:
        return
    if _is_extension(name):
        loaders.extensions[_own_spec(name).origin] = sys.modules[name]
    gone, (parent, _, child) = sys.modules.pop(name), name.rpartition(".")
    if child in (names := _namespace(parent)) and names[child] is gone:
        del names[child]


def _set_aside(name: str, members: list[str]) -> None:
    """Takes the submodules out of sight, so that the package's own imports run them in the right order."""
    _forget_source(name)
    for member in (name, *members):
        names = _namespace(member) if _has_own_code(member) and not _is_extension(member) else {}
        # A package that imports lazily keeps what it has fetched, and would never look again.
        for key, value in list(names.items()):
            home = getattr(value, "__module__", None) if issubclass(type(value), _DEFINITIONS) else None
            if isinstance(home, str) and home != member and home in members:
                del names[key]
    for member in reversed(members):
        # A namespace package has nothing to run again.
        if _has_own_code(member) or _own_spec(member) is None:
            _forget(member)


def _import_if_present(name: str) -> None:
    """For a submodule that the package does not import by itself. The edit may have removed it."""
    try:
        __import__(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise


def _restore(old: dict[str, Any], saved: dict[str, dict[str, Any]]) -> None:
    sys.modules.update(old)
    for member, module in old.items():
        names = _names_in(module)
        names.update(saved[member])
        for key in names.keys() - saved[member].keys():
            del names[key]
