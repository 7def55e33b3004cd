"""What `python` does with a program's objects on its way out, so that all that they hold is written.

Shutting the interpreter down would copy and free the whole template. So the finalisers of what the program
has made are called directly, as the garbage collector calls them: the oldest first, and with every variable
in place.
"""

from __future__ import annotations

import _io
import _thread
import gc
import sys

from .library import files, streams
from .library.loaders import UserLoader
from .talk import errors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_Function = type(lambda: None)
_Generator: Any = type(_ for _ in ())
# These hold nothing once they are flushed. Closing one could close a descriptor that another still needs.
_PLAIN_FILES = (_io.TextIOWrapper, _io.BufferedWriter, _io.BufferedRandom, _io.FileIO)
_NOTHING_TO_WRITE = (_io.BufferedReader, _io.BytesIO, _io.StringIO)
# They are held to the end, or dropping them would finalise them again.
_finalised: list[object] = []


def finalise(main: dict[str, Any]) -> None:
    """Raises the error of a file whose last bytes could not be stored."""
    made = _made_objects()
    kinds = set(map(type, made))
    file_kinds = {kind for kind in kinds if issubclass(kind, _io._IOBase) and kind not in _NOTHING_TO_WRITE}
    wanted = {kind for kind in kinds - file_kinds if _has_finaliser(kind)}
    open_files = [one for one in made if type(one) in file_kinds] if file_kinds else []
    _finalised.extend([one for one in made if type(one) in wanted] if wanted else ())
    modules = [one for one in made if type(one) is type(sys)] if type(sys) in kinds else []
    del made
    has_threads = _thread._count() > 0
    if has_threads and (threading := sys.modules.get("threading")):
        # `python` would have stopped the daemons before their files were closed.
        vars(threading)["excepthook"] = lambda _: None
    for one in _finalised:
        _call_finaliser(one)
    if not has_threads:
        _drop_variables([main, *[vars(one) for one in modules if _is_users(one)]])
    files.finish_each(_outermost_first(open_files), _complete)
    files.flush_all()


def _made_objects() -> list[Any]:
    """The oldest first. The template's objects are frozen, and so in no generation."""
    if sys.implementation.name == "cpython":
        return gc.get_objects(2) + gc.get_objects(1) + gc.get_objects(0)
    return (gc.get_objects(0) + gc.get_objects(1) + gc.get_objects(2))[::-1]


def _is_users(module: object) -> bool:
    return isinstance(getattr(module, "__dict__", {}).get("__loader__"), UserLoader)


def _finaliser_of(kind: type) -> Any:
    """Its `__del__`, if that is written in Python. `getattr` would ask its metaclass."""
    found = next((vars(base)["__del__"] for base in kind.__mro__ if "__del__" in vars(base)), None)
    return found if type(found) is _Function else None


def _has_finaliser(kind: type) -> bool:
    """An installed package may count on the order in which its objects are dropped, so it is left out."""
    if kind is _Generator:
        return True
    if (finaliser := _finaliser_of(kind)) is None:
        return False
    name = str(finaliser.__globals__.get("__name__"))
    is_standard = name.partition(".")[0] in sys.stdlib_module_names
    return name == "__main__" or is_standard or _is_users(sys.modules.get(name))


def _call_finaliser(one: Any) -> None:
    try:
        if type(one) is not _Generator:
            _finaliser_of(type(one))(one)
        elif not one.gi_running:
            one.close()
    except BaseException as error:
        text = f"Exception ignored in the finaliser of {type(one).__name__}:\n{errors.describe(error)[2]}"
        streams.complain(text)


def _drop_variables(namespaces: list[dict[str, Any]]) -> None:
    """Objects that are written in C do their last work when they are dropped."""
    has_classes = False
    for names in namespaces:
        for name in [name for name in names if not str(name).startswith("__")]:
            has_classes |= isinstance(names.get(name), type)
            if not isinstance(names.get(name), (type(sys), _Function)):
                names.pop(name, None)
    if has_classes:
        gc.collect()


def _outermost_first(open_files: list[Any]) -> list[Any]:
    """Each file comes before those that it writes through."""
    left = {id(file): file for file in open_files}
    order = []

    def visit(file: Any) -> None:
        if left.pop(id(file), None) is None:
            return
        try:
            parts = [*vars(file).values(), getattr(file, "buffer", None), getattr(file, "raw", None)]
        except Exception:
            parts = []
        for part in parts:
            visit(part)
        order.append(file)

    for file in reversed(open_files):
        visit(file)
    return order[::-1]


def _complete(file: Any) -> None:
    if type(file) in _PLAIN_FILES:
        file.flush()
    elif finaliser := _finaliser_of(type(file)):
        _finalised.append(file)
        finaliser(file)
    else:
        file.close()
