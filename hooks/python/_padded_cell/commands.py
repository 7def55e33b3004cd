"""What the host can ask of a cell."""

from __future__ import annotations

import builtins
import io
import os
import sys

from . import programs
from .library import files, importer, policy, reloading, streams, views
from .talk import bastions, channel
from .talk.bastions import references

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def install() -> None:
    """Puts the gate in the place of the engine's own ways to open and import."""
    vars(builtins)["open"] = vars(io)["open"] = files.Open()
    vars(builtins).update(reload=reloading.reload, unload=reloading.unload)
    sys.meta_path.insert(0, importer.Finder)
    sys.modules["__main__"] = programs.main
    sys.argv = ["-c"]
    bastions.call_async = _call_async


def configure(settings: dict[str, Any]) -> None:
    policy.adopt(settings)
    importer.forget_answers()
    views.shape_builtins(importer.guarded_import)
    is_plain = policy.program_builtins is vars(builtins)
    programs.namespace["__builtins__"] = builtins if is_plain else policy.program_builtins


def _configure(settings: dict[str, Any] | list[dict[str, Any]]) -> None:
    if isinstance(settings, dict):
        configure(settings)
        return
    # A subcell gets its own settings first, and then those of each cell above it.
    own, policy.is_subcell = settings[0], True
    own["nok_builtin_names"] = [name for each in settings for name in each["nok_builtin_names"]]
    before = set(sys.path)
    set_path(own)
    if lost := tuple(f"{folder}/" for folder in before.difference(sys.path) if folder):
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(lost):
                del sys.modules[name]
    configure(own)


def set_path(settings: dict[str, Any]) -> None:
    sys.path[:] = map(os.fsdecode, settings["path"])
    if sys.path[-1] == "/tmp":
        # As at Python's prompt, this stands for the current folder.
        sys.path.insert(-1, "")
    sys.path_importer_cache.clear()


def _call(request: tuple[Any, str | None, tuple[Any, ...], dict[str, Any]]) -> Any:
    target, method, args, kwargs = request
    return (target if method is None else getattr(target, method))(*args, **kwargs)


def _call_async(function: object, loan: bastions.Loan, request: tuple[object, ...]) -> Any:
    # Without asyncio there is no loop to await on.
    if "asyncio" in sys.modules:
        from .awaiting import calls, sites

        if sites.is_awaited(sys._getframe(1).f_back, function):
            return calls.call(loan, request)
    return bastions.ask_host(channel.CALL, loan.id, request)


def _note_ended(tickets: list[int]) -> None:
    # It comes in the middle of any talk, where an import could wait for a thread that waits for the turn.
    if calls := sys.modules.get(f"{__package__}.awaiting.calls"):
        calls.note_ended(tickets)


def _apply(request: tuple[Any, ...]) -> Any:
    from .operations import OPERATIONS

    return OPERATIONS[request[0]](*request[1:])


def _add_module(name: str) -> object:
    if policy.is_subcell and name in sys.modules and name not in (*importer.exposed, "__main__"):
        # The lists hold for a parent, though not for the host.
        return importer.import_module(name)
    if name not in sys.modules:
        module = sys.modules[name] = type(sys)(name)
        vars(module)["__builtins__"] = policy.program_builtins
        importer.exposed.add(name)
    return sys.modules[name]


def _reload(name: str) -> object:
    if policy.is_subcell and name in sys.modules:
        importer.import_module(name)
    return reloading.reload(name)


def _expose(request: tuple[str, Any, bool]) -> None:
    name, value, as_module = request
    if as_module:
        sys.modules[name] = value
        importer.exposed.add(name)
    else:
        programs.namespace[name] = value


def _check(request: tuple[bytes, str]) -> object:
    from .check import check

    keys = ("restricted", "nok_builtin_names", "ok_modules", "ok_posix_names", "ok_sys_names")
    rules = {key: getattr(policy, key) for key in keys}
    return check(*request, {**rules, "refusal_of_import": importer.refusal_of_import})


COMMANDS: dict[int, Callable[[Any], Any]] = {
    channel.EVAL: programs.evaluate,
    channel.EXEC: programs.execute,
    channel.RUN: programs.run,
    channel.COMPILE: programs.compile_once,
    channel.CALL: _call,
    channel.GET_ATTR: lambda request: getattr(*request),
    channel.SET_ATTR: lambda request: setattr(*request),
    channel.IMPORT: reloading.load,
    channel.RELOAD: _reload,
    channel.UNLOAD: reloading.unload,
    channel.ADD_MODULE: _add_module,
    channel.EXPOSE: _expose,
    channel.CHECK: _check,
    channel.APPLY: _apply,
    # These have no answer.
    channel.READY: _note_ended,
    channel.RELEASE: references.release,
    channel.CONFIGURE: _configure,
    channel.NEW_STDIN: streams.new_stdin,
    channel.JOIN_STREAMS: streams.join,
}
