"""Values as bytes. The supervisor's `value/wire.rs` is the other end, and describes the format.

Every call into a cell passes through here, so each direction is one loop with the common types first.
On CPython, `native/wire.c` does those.
"""

from __future__ import annotations

from _struct import Struct
from _struct import error as StructError  # type: ignore[attr-defined]

from . import native
from .native import encode_plain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any, Protocol

    class References(Protocol):
        def hold(self, obj: object, /) -> int: ...
        def held(self, id: int, /) -> object: ...
        def bastion(self, id: int, name: str, kind: int, /) -> object: ...
        def loan_of(self, obj: object, /) -> int | None: ...


MAX_DEPTH = 200
MAX_REPR = 1000
# From this size on, a chunk of its own costs less than a copy.
_LARGE = 1 << 16
_MIN_PACKED = 8

_CONTAINER_TAGS: dict[type, bytes] = {list: b"l", tuple: b"t", set: b"S", frozenset: b"Z"}
DATA_PACKAGES = {"datetime", "_pydatetime", "decimal", "_pydecimal", "fractions", "numpy", "pandas"}
# A handle has a bit for each of these that its object has. `_handles.py` in the host reads them.
_TRAITS = "__eq__ __bool__ __len__ __iter__ __next__ __getitem__ __contains__ __enter__ __await__".split()

# By a copy's id: gives the bastion that it goes back to the host as, unless it has been changed.
_origins: dict[int, Callable[[], object]] = {}

_pack_traits = Struct("<qH").pack
_pack_size = Struct("<I").pack
_pack_head = Struct("<cI").pack
_pack_int = Struct("<cq").pack
_pack_float = Struct("<cd").pack
_pack_complex = Struct("<cdd").pack
_pack_id = Struct("<cQ").pack
_unpack_size = Struct("<I").unpack_from
_unpack_int = Struct("<q").unpack_from
_unpack_float = Struct("<d").unpack_from
_unpack_complex = Struct("<dd").unpack_from
_unpack_id = Struct("<Q").unpack_from


def encode(value: object, refs: References) -> list[bytes]:
    """The value in chunks, of which a large `bytes` object is one, uncopied."""
    if value is None:
        return [b"N"]
    if encoded := encode_plain(value, 0):
        return [encoded]
    chunks: list[bytes] = []
    out = bytearray()
    _write((value,), out, chunks, refs, 0)
    if out:
        chunks.append(bytes(out))
    return chunks


def encode_data(kind: str) -> list[bytes]:
    """Data of a kind that has no state."""
    return [b"x" + _label(kind) + b"N"]


def decode(data: bytes | memoryview, refs: References) -> object:
    # Slices of short bytes are quicker than views, and slices of long ones would be a second copy.
    data = bytes(data) if len(data) < _LARGE else memoryview(data)
    values, end = _read(data, 0, 1, refs)
    if end != len(data):
        raise ValueError("the value does not end where its message does")
    return values[0]


def _write(values: Iterable[Any], out: bytearray, chunks: list[bytes], refs: References, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ValueError(f"the value contains itself or is nested more than {MAX_DEPTH} deep")
    for value in values:
        kind = type(value)
        if kind is str or kind is bytes:
            blob = value if kind is bytes else value.encode("utf-8", "surrogatepass")
            size = len(blob)
            out += _pack_head(b"s" if kind is str else b"b", size)
            if size < _LARGE:
                out += blob
            else:
                _add_chunk(blob, out, chunks)
        elif kind is int:
            if -0x8000000000000000 <= value <= 0x7FFFFFFFFFFFFFFF:
                out += _pack_int(b"i", value)
            else:
                size = value.bit_length() // 8 + 1
                out += _pack_head(b"I", size)
                out += value.to_bytes(size, "little", signed=True)
        elif value is None:
            out += b"N"
        elif kind is float:
            out += _pack_float(b"f", value)
        elif kind is bool:
            out += b"T" if value else b"F"
        elif (
            depth and (kind is dict or kind is list or kind is tuple) and (blob := encode_plain(value, depth))
        ):
            if len(blob) < _LARGE:
                out += blob
            else:
                _add_chunk(blob, out, chunks)
        elif kind is tuple or kind is list or kind is set or kind is frozenset:
            # A copy, because another thread or an item's `__repr__` may change the container.
            items = tuple(value)
            size = len(items)
            if size < _MIN_PACKED or kind is not list or depth == MAX_DEPTH or not _pack(items, out, chunks):
                out += _pack_head(_CONTAINER_TAGS[kind], size)
                _write(items, out, chunks, refs, depth + 1)
        elif kind is dict:
            size = len(value)
            flat: list[object] = [None] * (2 * size)
            if size:
                flat[::2] = value
                flat[1::2] = value.values()
            out += _pack_head(b"d", size)
            _write(flat, out, chunks, refs, depth + 1)
        elif kind is complex:
            out += _pack_complex(b"c", value.real, value.imag)
        elif (loan := refs.loan_of(_origins[id(value)]() if id(value) in _origins else value)) is not None:
            out += _pack_id(b"B", loan)
        elif (plain := base_value(value)) is not None:
            _write((plain,), out, chunks, refs, depth)
        elif (data := to_data(value)) is None:
            out += _pack_id(b"h", refs.hold(value)) + _label(kind.__name__) + _label(_repr(value))
            out += _traits(value)
        elif data[0]:
            out += b"x" + _label(data[0])
            _write(data[1:], out, chunks, refs, depth + 1)
        else:
            _write(data[1:], out, chunks, refs, depth)


def _add_chunk(blob: bytes, out: bytearray, chunks: list[bytes]) -> None:
    chunks += (bytes(out), blob)
    out.clear()


def _pack(items: tuple[object, ...], out: bytearray, chunks: list[bytes]) -> bool:
    """Writes a list at once if it is all floats or all 64-bit ints."""
    kind = type(items[0])
    if (kind is not int and kind is not float) or list(map(type, items)).count(kind) != len(items):
        return False
    try:
        blob = Struct(f"<{len(items)}{'q' if kind is int else 'd'}").pack(*items)
    except (StructError, OverflowError):
        return False
    out += _pack_head(b"q" if kind is int else b"D", len(items))
    if len(blob) < _LARGE:
        out += blob
    else:
        _add_chunk(blob, out, chunks)
    return True


def base_value(value: Any) -> object:
    """The plain value of an instance of a subclass, or None."""
    # Not `isinstance`, which believes a mock's `__class__`.
    kind = type(value)
    if issubclass(kind, dict):
        return dict(value.items())
    for base in _CONTAINER_TAGS:
        if issubclass(kind, base):
            return base(value)
    # The base's own methods, because `str()` of an enum member, for one, is not its value.
    if issubclass(kind, str):
        return str.encode(value, "utf-8", "surrogatepass").decode("utf-8", "surrogatepass")
    if issubclass(kind, int):
        return int.__add__(value, 0)
    if issubclass(kind, float):
        return float.__mul__(value, 1.0)
    if issubclass(kind, complex):
        return complex(value.real, value.imag)
    if issubclass(kind, (bytes, bytearray)):
        return bytes(memoryview(value))
    return None


def to_data(value: object) -> tuple[str, object] | None:
    for base in type(value).__mro__:
        module = getattr(base, "__module__", None)
        if type(module) is str and module.partition(".")[0] in DATA_PACKAGES:
            from . import data

            return data.to_data(value)
    return None


def _repr(value: object) -> str:
    try:
        return repr(value)
    except BaseException:
        return object.__repr__(value)


def _traits(value: object) -> bytes:
    # What `object` has says nothing, and a class is not to be taken for its instances.
    bits = 0
    for names in map(vars, type(value).__mro__[:-1]):
        for bit, name in enumerate(_TRAITS):
            if name in names:
                bits |= 1 << bit
    try:
        return _pack_traits(hash(value) if bits & 1 else id(value), bits)
    except BaseException:
        return _pack_traits(id(value), bits)


def _label(text: str) -> bytes:
    blob = str.encode(text, "utf-8", "backslashreplace")
    if len(blob) > MAX_REPR:
        text = blob[: 4 * MAX_REPR + 4].decode("utf-8", "ignore")
        blob = (text if len(text) <= MAX_REPR else text[: MAX_REPR - 3] + "...").encode()
    return _pack_size(len(blob)) + blob


def _read_values(data: bytes | memoryview, at: int, count: int, refs: References) -> tuple[list[Any], int]:
    """The next `count` values, and where they end. Tags are numbers here, which compare fastest."""
    values: list[Any] = []
    value: object
    for _ in range(count):
        tag = data[at]
        at += 1
        if tag == 105:  # i
            value = _unpack_int(data, at)[0]
            at += 8
        elif tag == 115:  # s
            start = at + 4
            at = start + _unpack_size(data, at)[0]
            value = str(data[start:at], "utf-8", "surrogatepass")
        elif tag == 78:  # N
            value = None
        elif tag == 116:  # t
            items, at = _read(data, at + 4, _unpack_size(data, at)[0], refs)
            value = tuple(items)
        elif tag == 108:  # l
            value, at = _read(data, at + 4, _unpack_size(data, at)[0], refs)
        elif tag == 100:  # d
            items, at = _read(data, at + 4, 2 * _unpack_size(data, at)[0], refs)
            flat = iter(items)
            value = dict(zip(flat, flat)) if items else {}  # noqa: B905 (the keyword is slow)
        elif tag == 102:  # f
            value = _unpack_float(data, at)[0]
            at += 8
        elif tag == 84 or tag == 70:  # T, F
            value = tag == 84
        else:
            value, at = _read_other(tag, data, at, refs)
        values.append(value)
    return values, at


def _read_other(tag: int, data: bytes | memoryview, at: int, refs: References) -> tuple[object, int]:
    letter = chr(tag)
    if letter == "h":
        return refs.held(_unpack_id(data, at)[0]), at + 8
    if letter == "c":
        return complex(*_unpack_complex(data, at)), at + 16
    if letter == "B":
        end = at + 12 + _unpack_size(data, at + 8)[0]
        name = str(data[at + 12 : end], "utf-8")
        return refs.bastion(_unpack_id(data, at)[0], name, data[end]), end + 1
    if letter not in "bIqDSZx":
        raise ValueError(f"no value has the tag {tag:#04x}")
    size = _unpack_size(data, at)[0]
    at += 4
    if letter == "b":
        return bytes(data[at : at + size]), at + size
    if letter == "I":
        return int.from_bytes(bytes(data[at : at + size]), "little", signed=True), at + size
    if letter in "qD":
        return list(Struct(f"<{size}{letter.lower()}").unpack_from(data, at)), at + 8 * size
    if letter in "SZ":
        items, at = _read(data, at, size, refs)
        return (set(items) if letter == "S" else frozenset(items)), at

    kind, ((state,), end) = str(data[at : at + size], "utf-8"), _read(data, at + size, 1, refs)
    if kind.startswith("copy."):
        from .copies.inward import rebuild

        return rebuild(kind, state, _origins), end

    from .data import from_data

    return from_data(kind, state), end


_read = native.reader(_read_other) if native.is_loaded else _read_values
