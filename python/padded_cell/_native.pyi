import os
from collections.abc import Callable, Sequence
from types import CodeType
from typing import IO, Any, TypeAlias, TypeVar, final

from typing_extensions import Self, disjoint_base

from ._outcome import Outcome, Output

_T = TypeVar("_T")
_Path: TypeAlias = str | os.PathLike[str]
_Code: TypeAlias = str | CodeType | Handle

__all__ = [
    "VERSION",
    "BastionClass",
    "Batch",
    "Cell",
    "Handle",
    "Line",
    "Pool",
    "after_fork",
    "apply",
    "async_cell_of",
    "close_all",
    "invalid_job",
    "revoke",
    "type_name",
]

VERSION: str

@disjoint_base
class Handle:
    """An object that stays in its cell. Calls and attributes go to it, but no name that begins with `_`.

    It has iteration, `len`, indexing, truth, `with` and `await` if its object does. `dir` and `__doc__` show
    its object's.
    """

    def __new__(cls, original: Handle) -> Self: ...
    def __eq__(self, other: object, /) -> Any: ...
    def __hash__(self) -> int: ...
    def __call__(self, *args: Any, **kwargs: Any) -> Any: ...
    def __getattr__(self, name: str, /) -> Any: ...
    def __setattr__(self, name: str, value: object, /) -> None: ...

@disjoint_base
class BastionClass:
    """What `Bastion` returns. `getfunc` gives a method by its name, or raises."""

    def __new__(cls, getfunc: Callable[[str], Any], name: str) -> Self: ...
    def __getattr__(self, name: str, /) -> Any: ...

def revoke(bastion: BastionClass) -> None:
    """From now on each use of the bastion, in any cell, raises `ReferenceError`."""

@final
class Cell:
    """One confined process, whose state lasts until it is closed. Threads that share it take turns.

    Made directly, it starts an engine of its own, with the settings of `Pool`.
    """

    def __new__(
        cls, config: _Path | None = None, *, modules: dict[str, str] | None = None, **settings: Any
    ) -> Self: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *_details: object) -> None: ...
    @property
    def id(self) -> int:
        """The id of its first process, as in the audit log."""

    def is_alive(self) -> bool: ...
    def expose(self, name: str, value: object) -> None:
        """Binds a name in `__main__`: to a copy of a value, or to a function or a bastion by reference."""

    def expose_module(self, name: str, bastion: BastionClass) -> None:
        """Makes `import NAME` give the bastion."""

    def run(
        self,
        code: _Code,
        *,
        stdin: str | bytes | None = None,
        args: Sequence[str] | None = None,
        name: str | None = None,
        notebook: bool = False,
        recover: bool = False,
    ) -> Outcome:
        """Runs code in `__main__`. What the code does wrong is in the outcome, and is not raised.

        `notebook` allows top-level `await` and fills the outcome's `displays`. With `recover`, the cell
        outlives a limit or a crash, with the variables that it had before.
        """

    def run_command(
        self,
        argv: Sequence[_Path],
        *,
        stdin: str | bytes | None = None,
        env: dict[str, str] | None = None,
        cwd: _Path | None = None,
        timeout: float | None = None,
        recover: bool = False,
        files: bool = True,
    ) -> Outcome:
        """Runs a program that is on `ok_programs`, with `env` on top of the cell's environment.

        After `timeout` seconds the program is killed, the outcome's `limit` is `"wall"`, and the cell
        goes on. Without `files`, the outcome does not hold the files that it wrote.
        """

    def r_eval(self, code: _Code) -> Any:
        """Evaluates an expression in `__main__`."""

    def r_exec(self, code: _Code) -> None:
        """Runs statements in `__main__`."""

    def r_execfile(self, filename: _Path) -> None:
        """Runs a script of the host's. The cell gets its text, and no access to the file."""

    def r_import(self, module: str) -> Handle:
        """Imports a module as the cell's own code would, without binding a name."""

    def r_reload(self, module: str) -> Handle: ...
    def r_unload(self, module: str) -> None: ...
    def r_open(self, filename: _Path, mode: str = "r", buffering: int = ...) -> IO[Any]:
        """Opens a file as the cell's own `open` would."""

    def s_eval(self, code: _Code) -> Any:
        """Each `s_` method is its `r_` twin, connected to this process's descriptors 0, 1 and 2."""

    def s_exec(self, code: _Code) -> None: ...
    def s_execfile(self, filename: _Path) -> None: ...
    def s_import(self, module: str) -> Handle: ...
    def s_reload(self, module: str) -> Handle: ...
    def s_unload(self, module: str) -> None: ...
    def add_module(self, name: str) -> Handle:
        """The module of that name in the cell, made empty if there is none."""

    def get_attr(self, handle: Handle, name: str) -> Any:
        """Any attribute of an object in the cell, also one that begins with `_`."""

    def copy_out(self, value: object) -> Any:
        """The value with its handles as plain data: a dataclass or a model as a dict, for one."""

    def put_file(self, path: _Path, content: str | bytes, *, mode: int | None = None) -> None:
        """Writes a file into the cell's `/tmp`, making its folders. `mode` sets its nine permission bits."""

    def read_file(self, path: _Path) -> bytes:
        """Reads a file from the cell's `/tmp`, also after a limit has ended the cell."""

    def take_output(self) -> Output:
        """What the `r_` methods have printed. Beyond the `output` limit, a notice replaces the oldest."""

    def on_output(self, receiver: Callable[[str, str], object]) -> None:
        """Passes output to `receiver(stream, text)` as it comes. If that raises, the cell ends."""

    def lower_limits(self, **limits: Any) -> None:
        """Takes the keys of `[limits]`. None may be above its present value."""

    def fork(self) -> Cell:
        """A new cell with a copy of this one's memory and `/tmp`, the same bastions, and fresh randomness."""

    def restart(self) -> None:
        """Starts Python anew. The cell keeps its files, and loses its variables, bastions and handles."""

    def interrupt(self) -> None:
        """From another thread: raises `KeyboardInterrupt` in the running code, which may catch it."""

    def close(self) -> None:
        """Ends the cell, from any thread. A call that is running raises `EndedError`."""

    def _line(self) -> Line: ...
    def _in_one_turn(self, work: Callable[[], _T]) -> _T: ...
    def _with_output_aside(self, work: Callable[[], _T]) -> _T: ...
    def _set_async_cell(self, reference: Callable[[], object]) -> None: ...
    def _set_hooks(self, hooks: object) -> None: ...
    def _on_verdict(self, observer: Callable[[str], object]) -> None: ...

@disjoint_base
class Pool:
    def __new__(
        cls,
        config: _Path | None = None,
        *,
        ready: int | None = None,
        max_cells: int = 4096,
        modules: dict[str, str] | None = None,
        **settings: Any,
    ) -> Self: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *_details: object) -> None: ...
    def cell(self, timeout: float | None = None) -> Cell:
        """A fresh cell. It waits while `max_cells` are in use: `BusyError` follows `timeout` seconds."""

    def describe(self) -> str:
        """What code may do in these cells, in plain sentences, as for a model's prompt."""

    def close(self) -> None:
        """Ends the ready cells and turns waiting callers away. Cells in use live until they are closed."""

@final
class Line:
    """The threads that want a cell."""

    @property
    def cell_id(self) -> int: ...
    @property
    def wall(self) -> float: ...
    def threads(self) -> list[int]:
        """Their idents, in order. It is the turn of the first."""

    def progress(self) -> tuple[int, int]:
        """How many turns have ended, and a count that stands still while a call runs the host's own code."""

    def wait(self, milliseconds: int) -> bool:
        """Waits no longer than that for this thread's turn, and says whether it has come."""

@final
class Batch:
    def __new__(cls, pool: Pool) -> Self: ...
    def run(self, line: int, job: bytes) -> str: ...
    def stop(self) -> None: ...

def invalid_job(line: int, id: str, why: str) -> str: ...
def apply(handle: Handle, operation: str, *operands: object) -> Any: ...
def async_cell_of(handle: Handle) -> Any: ...
def type_name(handle: Handle) -> str: ...
def after_fork() -> None: ...
def close_all() -> None: ...
