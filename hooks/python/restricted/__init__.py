"""A subset of Python with per-object guards, under the names that RestrictedPython gave them.

It shapes the language that authors write in. The kernel is the boundary.
"""

from typing import TYPE_CHECKING

from .compile import (
    CompileResult,
    compile_restricted,
    compile_restricted_eval,
    compile_restricted_exec,
    compile_restricted_function,
    compile_restricted_single,
)
from .Eval import RestrictionCapableEval, default_guarded_getitem, default_guarded_getiter
from .Guards import (
    full_write_guard,
    guarded_delattr,
    guarded_iter_unpack_sequence,
    guarded_setattr,
    guarded_unpack_sequence,
    safe_builtins,
    safe_globals,
    safer_getattr,
    safer_getattr_raise,
)
from .Limits import limited_builtins
from .PrintCollector import PrintCollector
from .transformer import RestrictingNodeTransformer

if TYPE_CHECKING:
    from .Utilities import utility_builtins

__all__ = [
    "CompileResult",
    "PrintCollector",
    "RestrictingNodeTransformer",
    "RestrictionCapableEval",
    "compile_restricted",
    "compile_restricted_eval",
    "compile_restricted_exec",
    "compile_restricted_function",
    "compile_restricted_single",
    "default_guarded_getitem",
    "default_guarded_getiter",
    "full_write_guard",
    "guarded_delattr",
    "guarded_iter_unpack_sequence",
    "guarded_setattr",
    "guarded_unpack_sequence",
    "limited_builtins",
    "safe_builtins",
    "safe_globals",
    "safer_getattr",
    "safer_getattr_raise",
    "utility_builtins",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, because it needs `random`, which a policy may not allow.
    if name in ("Utilities", "utility_builtins"):
        module = __import__(f"{__name__}.Utilities", globals(), None, ["utility_builtins"])
        return module if name == "Utilities" else module.utility_builtins
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
