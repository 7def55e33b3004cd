"""The reader and writer under `csv`. RustPython's own split a quoted field at a line end."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import IO, Any

QUOTE_MINIMAL, QUOTE_ALL, QUOTE_NONNUMERIC, QUOTE_NONE, QUOTE_STRINGS, QUOTE_NOTNULL = range(6)

_dialects: dict[str, Dialect] = {}
_field_limit = 128 << 10
_OPTIONS = "delimiter doublequote escapechar lineterminator quotechar quoting skipinitialspace strict".split()
_LINE_END = "\r\n"


class Error(Exception):
    pass


class Dialect:
    delimiter = ","
    doublequote = True
    escapechar: str | None = None
    lineterminator = _LINE_END
    quotechar: str | None = '"'
    quoting = QUOTE_MINIMAL
    skipinitialspace = False
    strict = False

    def __init__(self, dialect: object = None, **options: object) -> None:
        base = get_dialect(dialect) if isinstance(dialect, str) else dialect
        for name in options:
            if name not in _OPTIONS:
                raise TypeError(f"this function got an unexpected keyword argument {name!r}")
        given = {name: getattr(base, name) for name in _OPTIONS if hasattr(base, name)} | options
        vars(self).update(given)
        if self.quotechar is None and "quoting" not in given:
            self.quoting = QUOTE_NONE
        self._check()

    def _check(self) -> None:
        marks = {"delimiter": self.delimiter, "quotechar": self.quotechar, "escapechar": self.escapechar}
        marks = {name: mark for name, mark in marks.items() if mark is not None or name == "delimiter"}
        if not isinstance(self.lineterminator, str):
            raise TypeError('"lineterminator" must be a string')
        for name, mark in marks.items():
            if not isinstance(mark, str) or len(mark) != 1:
                raise TypeError(f'"{name}" must be a 1-character string')
            if mark in _LINE_END + self.lineterminator or list(marks.values()).count(mark) > 1:
                raise ValueError(f"bad {name} value")
        if self.quoting not in range(6):
            raise TypeError('bad "quoting" value')
        if self.quotechar is None and self.quoting != QUOTE_NONE:
            raise TypeError("quotechar must be set if quoting enabled")


def register_dialect(name: str, dialect: object = None, /, **options: object) -> None:
    if not isinstance(name, str):
        raise TypeError("dialect name must be a string")
    _dialects[name] = Dialect(dialect, **options)


def get_dialect(name: str) -> Dialect:
    if name not in _dialects:
        raise Error("unknown dialect")
    return _dialects[name]


def unregister_dialect(name: str) -> None:
    get_dialect(name)
    del _dialects[name]


def list_dialects() -> list[str]:
    return list(_dialects)


def field_size_limit(new_limit: int | None = None) -> int:
    global _field_limit
    old = _field_limit
    if new_limit is not None:
        if not isinstance(new_limit, int):
            raise TypeError("limit must be an integer")
        _field_limit = new_limit
    return old


# Where the reader is in a record.
_START, _BARE, _QUOTED, _AFTER_QUOTE, _DONE = range(5)


class Reader:
    def __init__(self, lines: Iterable[str], /, dialect: object = None, **options: object) -> None:
        self._lines = iter(lines)
        self.dialect = own = Dialect(dialect, **options)
        self.line_num = 0
        self._quote = None if own.quoting == QUOTE_NONE else own.quotechar
        self._special = [
            *filter(None, (self._quote, own.escapechar, " " if own.skipinitialspace else None)),
            *_LINE_END,
        ]
        self._converts = own.quoting in (QUOTE_NONNUMERIC, QUOTE_STRINGS, QUOTE_NOTNULL)

    def __iter__(self) -> Reader:
        return self

    def __next__(self) -> list[Any]:
        line = self._next_line()
        body = line.rstrip(_LINE_END)
        if not body:
            return []
        if self._converts or len(body) > _field_limit or any(map(body.__contains__, self._special)):
            return self._parse(line)
        return body.split(self.dialect.delimiter)

    def _next_line(self) -> str:
        line = next(self._lines)
        if not isinstance(line, str):
            kind = type(line).__name__
            raise Error(
                f"iterator should return strings, not {kind} (the file should be opened in text mode)"
            )
        self.line_num += 1
        return line

    def _parse(self, line: str) -> list[Any]:
        dialect, quote = self.dialect, self._quote
        delimiter, escape = dialect.delimiter, dialect.escapechar
        row: list[Any] = []
        field: list[str] = []
        state, quoted, escaped = _START, False, False
        while True:
            for character in line:
                if escaped:
                    field.append(character)
                    escaped = False
                elif state == _QUOTED:
                    if character == escape:
                        escaped = True
                    elif character == quote:
                        state = _AFTER_QUOTE if dialect.doublequote else _BARE
                    else:
                        field.append(character)
                elif state == _DONE:
                    if character not in _LINE_END:
                        advice = "do you need to open the file with newline=''?"
                        raise Error(f"new-line character seen in unquoted field - {advice}")
                elif character == " " and state == _START and dialect.skipinitialspace:
                    pass
                elif character == delimiter:
                    row.append(self._value(field, quoted))
                    field, state, quoted = [], _START, False
                elif character in _LINE_END:
                    state = _DONE
                elif character == quote and state != _BARE:
                    if state == _AFTER_QUOTE:
                        field.append(character)
                    state, quoted = _QUOTED, True
                elif state == _AFTER_QUOTE and dialect.strict:
                    raise Error(f"'{delimiter}' expected after '{quote}'")
                else:
                    escaped = character == escape and state != _AFTER_QUOTE
                    if not escaped:
                        field.append(character)
                    state = _BARE
            goes_on = escaped or state == _QUOTED or (state == _BARE and line.endswith(("\r", "\n")))
            if escaped:
                field.append("\n")
                escaped = False
            if not goes_on or len(field) > _field_limit:
                break
            try:
                line = self._next_line()
            except StopIteration:
                if dialect.strict:
                    raise Error("unexpected end of data") from None
                break
        row.append(self._value(field, quoted))
        return row

    def _value(self, field: list[str], quoted: bool) -> str | float | None:
        if len(field) > _field_limit:
            raise Error(f"field larger than field limit ({_field_limit})")
        text = "".join(field)
        if quoted or not self._converts:
            return text
        if not text:
            return text if self.dialect.quoting == QUOTE_NONNUMERIC else None
        return text if self.dialect.quoting == QUOTE_NOTNULL else float(text)


class Writer:
    def __init__(self, file: IO[str], /, dialect: object = None, **options: object) -> None:
        if not callable(getattr(file, "write", None)):
            raise TypeError('argument 1 must have a "write" method')
        self._write = file.write
        self.dialect = own = Dialect(dialect, **options)
        marks = (own.delimiter, own.quotechar, own.escapechar)
        self._special = {*filter(None, marks), *own.lineterminator, *_LINE_END}

    def writerow(self, row: Iterable[object]) -> int:
        try:
            values = iter(row)
        except TypeError:
            raise Error(f"iterable expected, not {type(row).__name__}") from None
        fields = [self._field(value) for value in values]
        # Bare, these would read back as no field at all.
        if fields == [""] or (self.dialect.delimiter == " " and self.dialect.skipinitialspace):
            fields = [field or self._empty() for field in fields]
        return self._write(self.dialect.delimiter.join(fields) + self.dialect.lineterminator)

    def writerows(self, rows: Iterable[Iterable[object]]) -> None:
        for row in rows:
            self.writerow(row)

    def _empty(self) -> str:
        if self.dialect.quoting in (QUOTE_NONE, QUOTE_STRINGS, QUOTE_NOTNULL):
            raise Error("single empty field record must be quoted")
        return f"{self.dialect.quotechar}" * 2

    def _field(self, value: object) -> str:
        dialect = self.dialect
        quoting, quote = dialect.quoting, dialect.quotechar
        quoted = quoting != QUOTE_MINIMAL and _always_quoted(value, quoting)
        text = "" if value is None else value if isinstance(value, str) else str(value)
        if not self._special.isdisjoint(text):
            pieces = []
            for character in text:
                if character not in self._special:
                    pass
                elif (
                    quoting == QUOTE_NONE
                    or character == dialect.escapechar
                    or (character == quote and not dialect.doublequote)
                ):
                    if dialect.escapechar is None:
                        raise Error("need to escape, but no escapechar set")
                    pieces.append(dialect.escapechar)
                else:
                    quoted = True
                    if character == quote:
                        pieces.append(character)
                pieces.append(character)
            text = "".join(pieces)
        return "".join((quote, text, quote)) if quoted and quote else text


def _always_quoted(value: object, quoting: int) -> bool:
    if quoting == QUOTE_NONNUMERIC:
        return not any(
            hasattr(type(value), name) for name in ("__index__", "__int__", "__float__", "__complex__")
        )
    if quoting == QUOTE_STRINGS:
        return isinstance(value, str)
    return quoting == QUOTE_ALL or (quoting == QUOTE_NOTNULL and value is not None)


reader, writer = Reader, Writer
