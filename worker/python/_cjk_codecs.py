"""CPython's Chinese, Japanese and Korean codecs, as differences from the tables that browsers use."""

from __future__ import annotations

from _multibytecodec import MultibyteCodec

import _cjk_tables

_ASCII = range(0x80)
_UPPER = range(0xA1, 0xFF)
_ANY = range(0x40, 0xFF)


def _code(number: int) -> bytes:
    return number.to_bytes(max(1, (number.bit_length() + 7) // 8), "big")


def _codes(runs: dict[int, str]) -> dict[str, bytes]:
    return {text: _code(first + n) for first, run in runs.items() for n, text in enumerate(run)}


def _span(first: str, last: str) -> str:
    return "".join(map(chr, range(ord(first), ord(last) + 1)))


class Table(MultibyteCodec):
    """A codec with no state.

    `lacks` lists the browsers' codes that it refuses, and `own` the runs of characters that it has
    instead of theirs. `one_way` holds codes that it writes for a character but does not read back as it.
    """

    def __init__(
        self,
        label: str,
        *,
        trails: range = _ANY,
        lacks: str = "",
        own: dict[int, str] | None = None,
        one_way: dict[str, bytes] | None = None,
    ) -> None:
        self._label, self._trails = label, trails
        self._lacks = [(int(run.split("-")[0], 16), int(run.split("-")[-1], 16)) for run in lacks.split()]
        self._own = _codes(own or {})
        # Both grow as characters are met.
        self._texts: dict[bytes, str] = {code: text for text, code in self._own.items()}
        self._codes: dict[str, bytes] = {chr(byte): _code(byte) for byte in _ASCII} | (one_way or {})
        self._rare: dict[str, bytes] | None = None

    def read(self, data: bytes, at: int, state: int) -> tuple[str | None, int, int]:
        lead = data[at]
        if lead < 0x80:
            return chr(lead), at + 1, state
        end = at + self._width(lead, data[at + 1 : at + 2])
        code = data[at:end]
        return self._texts.get(code) or self._look_up(code), end, state

    def write(self, character: str, state: int) -> tuple[bytes | None, int]:
        return self._codes.get(character) or self._find(character), state

    def _width(self, lead: int, second: bytes) -> int:
        if self._label == "shift_jis":
            return 2 if 0x81 <= lead <= 0x9F or 0xE0 <= lead <= 0xFC else 1
        if self._label == "gb18030" and second.isdigit():
            return 4
        return 3 if self._label == "euc-jp" and lead == 0x8F else 2

    def _look_up(self, code: bytes) -> str | None:
        number = int.from_bytes(code, "big")
        if len(code) == 2 and code[1] not in self._trails:
            return None
        if any(first <= number <= last for first, last in self._lacks):
            return None
        text = _cjk_tables.decode(self._label, code)
        # Browsers fill the gaps of GBK with private characters.
        if text is None or (self._label == "gbk" and "\ue000" <= text <= "\uf8ff"):
            return None
        self._texts[code] = text
        return text

    def _find(self, character: str) -> bytes | None:
        usual = _cjk_tables.encode(self._label, character)
        for code in (usual, self._own.get(character)):
            if code and self.read(code, 0, 0) == (character, len(code), 0):
                self._codes[character] = code
                return code
        return self._rare_codes().get(character)

    def _rare_codes(self) -> dict[str, bytes]:
        """The rows with codes that browsers read but never write."""
        if self._rare is None:
            rows = {
                "euc-jp": range(0x8FA1, 0x8FFF),
                "shift_jis": range(0xF0, 0xFA),
                "big5": (*range(0x87, 0xA3), *range(0xC6, 0xCA)),
            }.get(self._label, ())
            codes = (_code(row << 8 | trail) for row in rows for trail in self._trails)
            self._rare = {text: code for code in codes if (text := self.read(code, 0, 0)[0])}
        return self._rare


class Shifting(MultibyteCodec):
    """A seven-bit codec that switches among the planes of an EUC table. Its state numbers the plane.

    A plane is its escape, its width, and the prefix that the table gives it; the first is ASCII.
    `header` comes before the first switch. `literal` maps escapes to the text that they stand for.
    """

    _HEADED = 0x100

    def __init__(
        self,
        table: Table,
        planes: list[tuple[bytes, int, bytes | None]],
        header: bytes = b"",
        literal: dict[bytes, str] | None = None,
    ) -> None:
        self._table, self._planes, self._header = table, planes, header
        self._literal = (literal or {}) | ({header: ""} if header else {})
        self._escapes = {escape: n for n, (escape, _, _) in enumerate(planes)}
        self._starts = {escape[0] for escape in (*self._escapes, *self._literal)}

    def read(self, data: bytes, at: int, state: int) -> tuple[str | None, int, int]:
        lead = data[at]
        if lead in self._starts:
            for escape in (*self._escapes, *self._literal):
                piece = data[at : at + len(escape)]
                if piece == escape:
                    return self._literal.get(escape, ""), at + len(escape), self._escapes.get(escape, state)
                if escape.startswith(piece):
                    return None, at + len(escape), state
            return None, at + 1, state
        _, width, prefix = self._planes[state]
        if lead >= 0x80:
            return None, at + 1, state
        if not state or lead < 0x20:
            return chr(lead), at + 1, state
        if prefix is None:
            return _ROMAN.get(lead, chr(lead)), at + 1, state
        code = data[at : at + width]
        text = self._table.read(prefix + bytes(byte ^ 0x80 for byte in code), 0, 0)[0]
        return text, at + width, state

    def write(self, character: str, state: int) -> tuple[bytes | None, int]:
        for plane in range(len(self._planes)):
            if code := self._write_in(plane, character):
                switch, state = self._switch(state, plane)
                return switch + code, state
        return None, state

    def finish(self, state: int) -> tuple[bytes, int]:
        return self._switch(state, 0)

    def _write_in(self, plane: int, character: str) -> bytes | None:
        _, width, prefix = self._planes[plane]
        if character.isascii():
            return next(
                (code for code, text in self._literal.items() if text == character), character.encode()
            )
        if prefix is None:
            return next((_code(byte) for byte, text in _ROMAN.items() if plane and text == character), None)
        code = self._table.write(character, 0)[0] or b""
        if code[:-width] != prefix or len(code) < width or code[-width] not in _UPPER:
            return None
        return bytes(byte ^ 0x80 for byte in code[-width:])

    def _switch(self, state: int, plane: int) -> tuple[bytes, int]:
        if state & ~self._HEADED == plane:
            return b"", state
        header = b"" if state & self._HEADED else self._header
        return header + self._planes[plane][0], plane | (self._HEADED if self._header else 0)


_ROMAN = {0x5C: "¥", 0x7E: "‾"}
_JIS_ONE_WAY = {text: _code(byte) for byte, text in _ROMAN.items()}
_SHIFT_JIS_SIGNS = {0x8160: "〜‖", 0x817C: "−", 0x8191: "¢£", 0x81CA: "¬"}
_JIS_PLANES = [(b"\x1b(B", 1, None), (b"\x1b$B", 2, b""), (b"\x1b(J", 1, None), (b"\x1b$@", 2, b"")]
_JIS_X_0212 = (b"\x1b$(D", 2, b"\x8f")
_HALF_WIDTH_KANA = (b"\x1b(I", 1, b"\x8e")

_GBK_GAPS = "80 8000-80FF A2E3 A3A0 A6D9-A6DF A6EC-A6ED A6F3 A8BC A8BF A989-A995 FE50-FEFE"
_BIG5_GAPS = "8740-A0FE A3C0-A3E0 C7FD-C8FE FA40-FEFE"
_HKSCS_REPEATS = "FA5F FA66 FABD FAC5 FAD5 FB48 FBB8 FBF3 FBF9 FC4F FC6C FCB9 FCE2 FCF1 FDB7-FDB8 FDBB FDF1"
_HKSCS_REPEATS += " FE52 FE6F FEAA FEDD"
_BIG5_SIGNS = {0xA145: "•", 0xA14E: "､", 0xA1C2: "‾", 0xA1E3: "∼", 0xA1F2: "♁☉", 0xA241: "／＼"}
_BIG5_SIGNS |= {0xA244: "¥", 0xA246: "¢£"}
_BIG5_KANA = {
    0xC6A1: "ヾゝゞ々" + _span("ぁ", "ん") + _span("ァ", "ェ"),
    0xC740: _span("エ", "ユ"),
    0xC7A1: _span("ョ", "ヶ") + "ДЕЁЖЗИЙКЛМ" + _span("У", "е") + "ё" + _span("ж", "я"),
    0xC7E9: _span("①", "⑩") + _span("⑴", "⑽"),
}

_EUC_JP = Table(
    "euc-jp",
    lacks="ADA1-ADFE F9A1-FCFE",
    own={0xA1C1: "〜‖", 0xA1DD: "−", 0xA1F1: "¢£", 0xA2CC: "¬", 0x8FA2B7: "~"},
    one_way=_JIS_ONE_WAY,
)
_EUC_KR = Table("euc-kr", trails=_UPPER, lacks="8100-A0FF")
_GB2312 = Table(
    "gbk",
    trails=_UPPER,
    lacks=_GBK_GAPS + " 8100-A0FF A2A1-A2B0 A6D9-A6FE A8BB-A8C4",
    own={0xA1A4: "・", 0xA1AA: "―"},
)

_CODECS: dict[str, MultibyteCodec] = {
    "shift_jis": Table(
        "shift_jis",
        lacks="80 8740-879C ED40-FCFC",
        own=_SHIFT_JIS_SIGNS,
        one_way=_JIS_ONE_WAY,
    ),
    "cp932": Table(
        "shift_jis",
        own={0xA0: "\uf8f0", 0xFD: "\uf8f1\uf8f2\uf8f3"},
        one_way=_codes(_SHIFT_JIS_SIGNS),
    ),
    "euc_jp": _EUC_JP,
    "iso2022_jp": Shifting(_EUC_JP, _JIS_PLANES),
    "iso2022_jp_1": Shifting(_EUC_JP, [*_JIS_PLANES, _JIS_X_0212]),
    "iso2022_jp_ext": Shifting(_EUC_JP, [*_JIS_PLANES, _JIS_X_0212, _HALF_WIDTH_KANA]),
    "gb2312": _GB2312,
    "gbk": Table("gbk", lacks=_GBK_GAPS),
    "gb18030": Table("gb18030", lacks="80 8000-80FF", own={0xA3A0: "\ue5e5"}),
    "hz": Shifting(_GB2312, [(b"~}", 1, None), (b"~{", 2, b"")], literal={b"~~": "~", b"~\n": ""}),
    "big5": Table("big5", lacks=_BIG5_GAPS + " A3E1 F9D6-F9FE", own=_BIG5_SIGNS | _BIG5_KANA),
    "cp950": Table("big5", lacks=_BIG5_GAPS, own=_BIG5_KANA | {0xF9FE: "▓"}, one_way=_codes(_BIG5_SIGNS)),
    "big5hkscs": Table("big5", lacks="A3C0-A3E1 " + _HKSCS_REPEATS, own=_BIG5_SIGNS),
    "euc_kr": _EUC_KR,
    "cp949": Table("euc-kr"),
    "iso2022_kr": Shifting(_EUC_KR, [(b"\x0f", 1, None), (b"\x0e", 2, b"")], header=b"\x1b$)C"),
}


def getcodec(name: str) -> MultibyteCodec:
    if name not in _CODECS:
        raise LookupError(f'the {name} encoding needs engine = "cpython"')
    codec = _CODECS[name]
    codec.name = name
    return codec
