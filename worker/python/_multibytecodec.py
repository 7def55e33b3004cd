"""The classes that the `encodings` package builds its Chinese, Japanese and Korean codecs on."""

from __future__ import annotations

import codecs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import IO


class MultibyteCodec:
    """Handles faults for a subclass that converts one character. A state is an int, and 0 at first."""

    name: str

    def read(self, data: bytes, at: int, state: int) -> tuple[str | None, int, int]:
        """Returns the text at `at` or None, where it ends (past the data if cut short), and the new state."""
        raise NotImplementedError

    def write(self, character: str, state: int) -> tuple[bytes | None, int]:
        """Returns the character's code or None, and the new state."""
        raise NotImplementedError

    def finish(self, state: int) -> tuple[bytes, int]:
        """Returns what must end a text, and the new state."""
        return b"", state

    def encode(self, input: str, errors: str | None = None) -> tuple[bytes, int]:
        return self.encode_from(0, input, errors, final=True)[0], len(input)

    def decode(self, input: bytes, errors: str | None = None) -> tuple[str, int]:
        return self.decode_from(0, bytes(memoryview(input)), errors, final=True)[:2]

    def encode_from(self, state: int, text: str, errors: str | None, final: bool) -> tuple[bytes, int]:
        codes: list[bytes] = []
        # Indexing a str that is not ASCII takes linear time in RustPython.
        characters = list(text)
        at = 0
        while at < len(characters):
            code, state = self.write(characters[at], state)
            if code is None:
                fault = UnicodeEncodeError(self.name, text, at, at + 1, "illegal multibyte sequence")
                stand_in, at = _handle(fault, errors, len(characters))
                if isinstance(stand_in, str):
                    stand_in, state = self.encode_from(state, stand_in, "strict", final=False)
                codes.append(stand_in)
            else:
                codes.append(code)
                at += 1
        if final:
            code, state = self.finish(state)
            codes.append(code)
        return b"".join(codes), state

    def decode_from(self, state: int, data: bytes, errors: str | None, final: bool) -> tuple[str, int, int]:
        """Returns the text, how many bytes it took, and the new state."""
        pieces: list[str] = []
        at, size = 0, len(data)
        while at < size:
            text, end, state = self.read(data, at, state)
            if text is None:
                if end <= size:
                    fault = UnicodeDecodeError(self.name, data, at, at + 1, "illegal multibyte sequence")
                elif final:
                    fault = UnicodeDecodeError(self.name, data, at, size, "incomplete multibyte sequence")
                else:
                    break
                stand_in, end = _handle(fault, errors, size)
                if not isinstance(stand_in, str):
                    raise TypeError("decoding error handler must return (str, int) tuple")
                text = stand_in
            pieces.append(text)
            at = end
        return "".join(pieces), at, state


def _handle(
    fault: UnicodeEncodeError | UnicodeDecodeError, errors: str | None, size: int
) -> tuple[str | bytes, int]:
    stand_in, resume = codecs.lookup_error(errors or "strict")(fault)
    if not -size <= resume <= size:
        raise IndexError(f"position {resume} from error handler out of bounds")
    return stand_in, resume + size if resume < 0 else resume


class _Stateful:
    codec: MultibyteCodec
    _state = 0
    _pending = b""

    def __init__(self, errors: str = "strict") -> None:
        self.errors = errors

    def reset(self) -> None:
        self._state, self._pending = 0, b""

    def _encode(self, text: str, final: bool) -> bytes:
        data, self._state = self.codec.encode_from(self._state, text, self.errors, final)
        return data

    def _decode(self, more: bytes, final: bool) -> str:
        data = self._pending + more
        text, taken, self._state = self.codec.decode_from(self._state, data, self.errors, final)
        self._pending = data[taken:]
        return text


class MultibyteIncrementalEncoder(_Stateful):
    def encode(self, input: str, final: bool = False) -> bytes:
        return self._encode(input, final)

    def getstate(self) -> int:
        return self._state

    def setstate(self, state: int) -> None:
        self._state = state


class MultibyteIncrementalDecoder(_Stateful):
    def decode(self, input: bytes, final: bool = False) -> str:
        return self._decode(input, final)

    def getstate(self) -> tuple[bytes, int]:
        return self._pending, self._state

    def setstate(self, state: tuple[bytes, int]) -> None:
        self._pending, self._state = state


class _Stream(_Stateful):
    def __init__(self, stream: IO[bytes], errors: str = "strict") -> None:
        self.stream, self.errors = stream, errors


class MultibyteStreamReader(_Stream):
    def read(self, size: int | None = None) -> str:
        return self._take("read", size)

    def readline(self, size: int | None = None) -> str:
        return self._take("readline", size)

    def readlines(self, sizehint: int | None = None) -> list[str]:
        return self.read(sizehint).splitlines(keepends=True)

    def _take(self, method: str, size: int | None) -> str:
        limit = () if size is None or size < 0 else (size,)
        while size != 0:
            data = getattr(self.stream, method)(*limit)
            text = self._decode(data, final=not data or not limit)
            if text or not data:
                return text
        return ""


class MultibyteStreamWriter(_Stream):
    def write(self, text: str) -> None:
        self.stream.write(self._encode(text, final=False))

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)

    def reset(self) -> None:
        self.stream.write(self._encode("", final=True))
