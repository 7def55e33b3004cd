"""The part of Expat's interface that `xml`, `plistlib` and `xmlrpc` use.

RustPython's own module swallows every error, and makes ElementTree drop any element with an attribute.
"""

from __future__ import annotations

import codecs
import re
from types import ModuleType

import _xml_events

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import IO

    Name = tuple[str | None, str, str | None]

version_info = (2, 7, 1)
XML_PARAM_ENTITY_PARSING_NEVER = 0
XML_PARAM_ENTITY_PARSING_UNLESS_STANDALONE = 1
XML_PARAM_ENTITY_PARSING_ALWAYS = 2

# Expat's code, name and message for a fault, and the words by which the reader reports it.
_FAULTS = [
    (3, "NO_ELEMENTS", "no element found", "no root element|still inside the root"),
    (5, "UNCLOSED_TOKEN", "unclosed token", "end of stream"),
    (7, "TAG_MISMATCH", "mismatched tag", "Unexpected closing tag"),
    (8, "DUPLICATE_ATTRIBUTE", "duplicate attribute", "is redefined"),
    (9, "JUNK_AFTER_DOC_ELEMENT", "junk after document element", "^$"),
    (11, "UNDEFINED_ENTITY", "undefined entity", "(Undefined|Unexpected) entity"),
    (27, "UNBOUND_PREFIX", "unbound prefix", "is unbound"),
    (2, "SYNTAX", "syntax error", "outside the root"),
    (4, "INVALID_TOKEN", "not well-formed (invalid token)", ""),
]
_MESSAGES = {code: message for code, _, message, _ in _FAULTS}
_JUNK, _INVALID_TOKEN = 9, 4
_HANDLERS = """AttlistDecl CharacterData Comment Default ElementDecl EndCdataSection EndDoctypeDecl EndElement
    EndNamespaceDecl EntityDecl ExternalEntityRef NotStandalone NotationDecl ProcessingInstruction
    SkippedEntity StartCdataSection StartDoctypeDecl StartElement StartNamespaceDecl UnparsedEntityDecl
    XmlDecl""".split()
_DECLARATION = re.compile(rb"""(?:\xef\xbb\xbf)?<\?xml\s(?:[^>]*?encoding\s*=\s*["']([\w.-]+))?""")
_OUTERMOST = {"": "", "xml": "http://www.w3.org/XML/1998/namespace", "xmlns": "http://www.w3.org/2000/xmlns/"}
_WIDE = {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16", b"<\0": "utf-16-le", b"\0<": "utf-16-be"}

model = ModuleType("pyexpat.model")
vars(model).update(XML_CTYPE_EMPTY=1, XML_CTYPE_ANY=2, XML_CTYPE_MIXED=3)
errors = ModuleType("pyexpat.errors")
vars(errors).update({f"XML_ERROR_{name}": message for _, name, message, _ in _FAULTS})
vars(errors).update(messages=_MESSAGES, codes={message: code for code, message in _MESSAGES.items()})


class ExpatError(Exception):
    __module__ = "xml.parsers.expat"
    code: int
    lineno: int
    offset: int


error = ExpatError


def ErrorString(code: int) -> str | None:
    return _MESSAGES.get(code)


class XMLParserType:
    buffer_text = namespace_prefixes = ordered_attributes = specified_attributes = False
    DefaultHandlerExpand = None
    CurrentLineNumber = ErrorLineNumber = 1
    CurrentColumnNumber = ErrorColumnNumber = ErrorCode = 0

    def __init__(
        self,
        encoding: str | None = None,
        namespace_separator: str | None = None,
        intern: dict[str, str] | None = None,
    ) -> None:
        vars(self).update((f"{name}Handler", None) for name in _HANDLERS)
        self.intern = {} if intern is None else intern
        self._encoding, self._separator = encoding, namespace_separator
        self._feed, self._next = _xml_events.reader()
        self._head = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._declaration: re.Match[bytes] | None = None
        self._started = self._closed = False
        self._text: list[str] = []
        self._base: str | None = None
        # For each open element: the prefixes in scope, and those that it declared.
        self._scopes: list[tuple[dict[str, str], list[str]]] = []

    def Parse(self, data: bytes | str, isfinal: bool = False, /) -> int:
        if self.ErrorCode:
            raise self._fault(self.ErrorCode)
        text = data if isinstance(data, str) else self._decode(bytes(data), isfinal)
        if text and not self._started:
            self._started, text = True, text.removeprefix("\ufeff")
            self._declaration = _DECLARATION.match(text[:200].encode())
        self._feed(text.encode(), bool(isfinal))
        while event := self._next():
            kind, self.CurrentLineNumber, self.CurrentColumnNumber, arguments = event
            if kind != "text":
                self._flush()
            getattr(self, "_on_" + kind)(*arguments)
        self._flush()
        return 1

    def ParseFile(self, file: IO[bytes], /) -> int:
        while data := file.read(1 << 16):
            self.Parse(data)
        return self.Parse(b"", True)

    def SetBase(self, base: str, /) -> None:
        self._base = base

    def GetBase(self) -> str | None:
        return self._base

    def SetParamEntityParsing(self, flag: int, /) -> int:
        """As in an Expat without this feature, only the request for none succeeds."""
        return int(flag == XML_PARAM_ENTITY_PARSING_NEVER)

    def GetReparseDeferralEnabled(self) -> bool:
        return False

    def SetReparseDeferralEnabled(self, enabled: bool, /) -> None:
        """The reader never parses anything twice, so there is nothing to defer."""

    def _decode(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            self._head += data
            if b">" not in data and not final:
                return ""
            data, declared = self._head, _DECLARATION.match(self._head)
            own = _WIDE.get(data[:2]) or (declared and declared[1] and declared[1].decode())
            self._decoder = codecs.getincrementaldecoder(self._encoding or own or "utf-8")()
        try:
            return self._decoder.decode(data, final)
        except UnicodeDecodeError as fault:
            self.CurrentLineNumber += fault.object.count(b"\n", 0, fault.start)
            raise self._fault(_INVALID_TOKEN) from None

    def _fault(self, code: int) -> ExpatError:
        line, column = self.CurrentLineNumber, self.CurrentColumnNumber
        self.ErrorCode, self.ErrorLineNumber, self.ErrorColumnNumber = code, line, column
        fault = ExpatError(f"{_MESSAGES[code]}: line {line}, column {column}")
        fault.code, fault.lineno, fault.offset = code, line, column
        return fault

    def _call(self, name: str, *arguments: object) -> None:
        if handler := getattr(self, name + "Handler"):
            handler(*arguments)

    def _flush(self) -> None:
        if self._text:
            text, self._text = "".join(self._text), []
            self._call("CharacterData", text)

    def _name(self, name: Name) -> str:
        space, local, prefix = name
        if self._separator is None:
            return f"{prefix}:{local}" if prefix else local
        return self._separator.join(filter(None, (space, local, prefix if self.namespace_prefixes else None)))

    def _on_start(self, name: Name, attributes: list[tuple[Name, str]], scope: list[tuple[str, str]]) -> None:
        bound = dict(scope)
        outer = self._scopes[-1][0] if self._scopes else _OUTERMOST
        declared = [prefix for prefix, space in scope if outer.get(prefix) != space]
        self._scopes.append((bound, declared))
        named = {}
        for prefix in declared:
            if self._separator is None:
                named[f"xmlns:{prefix}" if prefix else "xmlns"] = bound[prefix]
            else:
                self._call("StartNamespaceDecl", prefix or None, bound[prefix] or None)
        for key, value in attributes:
            named[self._name(key)] = value
        ordered = self.ordered_attributes
        self._call(
            "StartElement",
            self._name(name),
            [x for pair in named.items() for x in pair] if ordered else named,
        )

    def _on_end(self, name: Name) -> None:
        self._call("EndElement", self._name(name))
        for prefix in reversed(self._scopes.pop()[1]):
            if self._separator is not None:
                self._call("EndNamespaceDecl", prefix or None)
        self._closed = not self._scopes

    def _on_text(self, text: str) -> None:
        self._text.append(text)

    def _on_cdata(self, text: str) -> None:
        self._call("StartCdataSection")
        if text:
            self._call("CharacterData", text)
        self._call("EndCdataSection")

    def _on_comment(self, text: str) -> None:
        self._call("Comment", text)

    def _on_instruction(self, target: str, data: str | None) -> None:
        self._call("ProcessingInstruction", target, (data or "").lstrip())

    def _on_declaration(self, version: str, standalone: bool | None) -> None:
        # The reader reports one even if the document has none.
        if self._declaration:
            encoding = self._declaration[1] and self._declaration[1].decode()
            self._call("XmlDecl", version, encoding, -1 if standalone is None else int(standalone))

    def _on_doctype(self, name: str, system: str | None, public: str | None, syntax: str) -> None:
        subset = syntax.partition("[")[2].rpartition("]")[0]
        self._call("StartDoctypeDecl", name, system, public, int(bool(subset)))
        if subset:
            self._call("Default", subset)
        self._call("EndDoctypeDecl")

    def _on_error(self, words: str) -> None:
        known = next(code for code, _, _, pattern in _FAULTS if re.search(pattern, words))
        raise self._fault(_JUNK if self._closed else known)


ParserCreate = XMLParserType
