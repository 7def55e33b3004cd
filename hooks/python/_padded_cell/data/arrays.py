"""numpy's arrays and scalars."""

from __future__ import annotations

import sys

from .states import Unsupported, check, exact, int64, parts_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .states import Builders, Data

# The kind of an object that crosses as the plain value which is its state.
PLAIN = ""

_MAX_DIMENSIONS = 32
# An empty array has no buffer to vouch for its other dimensions or for the width of its items.
_MAX_EMPTY_SIZE = 1 << 20
_TIME_UNITS = "Y M W D h m s ms us ns".split()
_DTYPES = {
    *"b1 i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8 c8 c16".split(),
    *(f"{code}8[{unit}]" for code in "Mm" for unit in _TIME_UNITS),
}


def _is_buffer_dtype(name: str) -> bool:
    width = name[1:]
    is_text = name[:1] in ("S", "U") and len(width) < 10 and width.isascii() and width.isdigit()
    return name in _DTYPES or (is_text and int(width) > 0)


def _extent(dtype: Any, shape: tuple[int, ...]) -> int:
    """The bytes of an array, were its empty dimensions of length 1."""
    size: int = dtype.itemsize
    for length in shape:
        check(int64(length) >= 0, "a dimension is negative")
        size *= length or 1
    return size


def state_of(obj: Any) -> Data:
    import numpy

    is_scalar = isinstance(obj, numpy.generic)
    if not is_scalar and type(obj) not in (numpy.ndarray, numpy.memmap):
        raise Unsupported
    name = obj.dtype.str[1:]
    if is_scalar and name in _DTYPES and obj.dtype.kind in "biufc":
        return PLAIN, obj.item()
    if obj.ndim > _MAX_DIMENSIONS or (not obj.size and _extent(obj.dtype, obj.shape) > _MAX_EMPTY_SIZE):
        raise Unsupported
    if obj.dtype.kind == "O":
        return "numpy.ndarray", (obj.ravel().tolist(), "O", obj.shape)
    if not _is_buffer_dtype(name):
        raise Unsupported
    buffer = numpy.asarray(obj, "<" + name).tobytes()
    return "numpy.generic" if is_scalar else "numpy.ndarray", (buffer, name, obj.shape)


def _ndarray(state: object) -> Any:
    import numpy

    content, name, shape = parts_of(state, object, str, tuple)
    check(len(shape) <= _MAX_DIMENSIONS, "too many dimensions")
    check(name == "O" or _is_buffer_dtype(name), f"the dtype {name[:50]!r} cannot cross")
    dtype = numpy.dtype("<" + name)
    size = _extent(dtype, shape)
    check(0 not in shape or size <= _MAX_EMPTY_SIZE, "an empty array is too large")
    if name == "O":
        return numpy.fromiter(exact(content, list), object, len(content)).reshape(shape)
    check(len(exact(content, bytes)) == (0 if 0 in shape else size), "the buffer does not fit the shape")
    # numpy trusts its buffers to hold only real characters and truth values.
    if dtype.kind == "U":
        check(numpy.frombuffer(content, "<u4").max(initial=0) <= sys.maxunicode, "not a character")
    if dtype.kind == "b":
        check(numpy.frombuffer(content, "u1").max(initial=0) <= 1, "not a truth value")
    return numpy.frombuffer(content, dtype).reshape(shape).copy()


def _numpy_scalar(state: object) -> object:
    array = _ndarray(state)
    check(array.ndim == 0 and array.dtype.kind != "O", "not a scalar")
    return array[()]


def vector(value: object, kinds: str) -> Any:
    import numpy

    array = exact(value, numpy.ndarray)
    check(array.ndim == 1 and array.dtype.kind in kinds, "an array has the wrong shape or dtype")
    return array


BUILDERS: Builders = {
    PLAIN: lambda state: exact(state, int, bool, float, complex),
    "numpy.generic": _numpy_scalar,
    "numpy.ndarray": _ndarray,
}
