"""Dates, decimals, arrays and data frames as a kind and a state, and back.

The trusted side runs these same files on states that a cell made up. So they import no more of the runtime,
and `from_data` checks each part before a library sees it and builds nothing larger than the state's size
accounts for.

A state is a value that crosses, and may hold more data: a frame's state holds its arrays. Where a state is a
tuple, its first item is what JSON shows.
"""

from __future__ import annotations

from . import arrays, frames, standard
from .states import Unsupported

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .states import Data

_BUILDERS = {**standard.BUILDERS, **arrays.BUILDERS, **frames.BUILDERS}


def to_data(obj: object) -> Data | None:
    """The object's kind and state, or None if it can only cross as a handle."""
    packages = {str(base.__module__).partition(".")[0] for base in type(obj).__mro__}
    try:
        if "pandas" in packages:
            return frames.state_of(obj)
        return arrays.state_of(obj) if "numpy" in packages else standard.state_of(obj)
    except Unsupported:
        return None


def from_data(kind: str, state: object) -> object:
    """Rebuilds an object from a state whose own data is already rebuilt. A bad state raises ValueError."""
    build = _BUILDERS.get(kind)
    if build is None:
        raise ValueError(f"no data is of the kind {kind[:50]!r}")
    try:
        return build(state)
    except ImportError as error:
        raise ValueError(f"cannot rebuild a {kind}: {error}") from error
    except Exception as error:
        raise ValueError(f"bad state for a {kind}: {str(error)[:200]}") from error
