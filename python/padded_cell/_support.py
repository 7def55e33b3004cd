"""What the native module finds easier to say in Python."""

from __future__ import annotations

import codecs
import json
import marshal
import os
import sys
from collections.abc import Callable, Mapping
from datetime import timedelta
from types import CodeType
from typing import IO, Any

from ._errors import PolicyError


def plain(setting: object) -> object:
    if isinstance(setting, os.PathLike):
        return os.fsdecode(setting)
    if isinstance(setting, timedelta):
        return setting.total_seconds()
    if isinstance(setting, Mapping):
        return dict(setting)
    if isinstance(setting, set | frozenset):
        return sorted(setting)
    raise TypeError(f"a value of type {type(setting).__name__!r} has no JSON form")


def to_json(settings: Mapping[str, object]) -> str:
    for key, setting in settings.items():
        try:
            json.dumps(setting, default=plain, allow_nan=False, ensure_ascii=False).encode()
        except (TypeError, ValueError) as error:
            raise PolicyError(f"{key}: {error}") from None
    return json.dumps(settings, default=plain)


def marshalled(code: object) -> tuple[str, bytes]:
    if not isinstance(code, CodeType):
        raise TypeError(f"expected source as a str, or a code object, not {type(code).__name__}")
    return sys.implementation.cache_tag, marshal.dumps(code)


def decoding(receiver: Callable[[str, str], object]) -> Callable[[str, bytes], None]:
    """A piece of output can end in the middle of a character."""
    if not callable(receiver):
        raise TypeError(f"expected a function to receive output, not {type(receiver).__name__}")
    decoders = {name: codecs.getincrementaldecoder("utf-8")("replace") for name in ("stdout", "stderr")}

    def receive(stream: str, piece: bytes) -> None:
        text = decoders[stream].decode(piece)
        if text and hasattr(result := receiver(stream, text), "__await__"):
            from ._awaiting import finish

            finish(result)

    return receive


def flush_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        if stream is not None and not getattr(stream, "closed", False):
            stream.flush()


def wrap_descriptor(fd: int, mode: str, buffering: int) -> IO[Any]:
    # Given through an opener, the descriptor is closed if `open` fails.
    return open("", mode, buffering, None if "b" in mode else "utf-8", opener=lambda *_: fd)
