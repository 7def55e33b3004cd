import codecs
import io
import unittest
from email.header import decode_header, make_header

SAMPLES = {
    "shift_jis": ("雪〜ｱ a", "90e18160b12061"),
    "cp932": ("雪～①ｱ", "90e181608740b1"),
    "euc_jp": ("雪〜丂ｱ", "c0e3a1c18fb0a18eb1"),
    "iso2022_jp": ("a雪¥\n", "611b244240631b284a5c1b28420a"),
    "iso2022_jp_1": ("雪丂", "1b244240631b24284430211b2842"),
    "iso2022_jp_ext": ("ｱ雪", "1b2849311b244240631b2842"),
    "gb2312": ("汉・字", "babaa1a4d7d6"),
    "gbk": ("汉漢字", "baba9d68d7d6"),
    "gb18030": ("汉€🦀", "babaa2e39530d832"),
    "hz": ("~汉字", "7e7e7e7b3a3a57567e7d"),
    "big5": ("漢字•あ", "ba7ea672a145c6a6"),
    "cp950": ("漢字€", "ba7ea672a3e1"),
    "big5hkscs": ("漢嘅", "ba7e9def"),
    "euc_kr": ("한글 a", "c7d1b1db2061"),
    "cp949": ("한똠", "c7d18c63"),
    "iso2022_kr": ("한 글\n", "1b2429430e47510f200e315b0f0a"),
}


class Codecs(unittest.TestCase):
    def test_whole_and_in_pieces(self):
        for name, (text, digits) in SAMPLES.items():
            with self.subTest(name):
                data = bytes.fromhex(digits)
                self.assertEqual(text.encode(name), data)
                self.assertEqual(data.decode(name), text)
                self.assertEqual(b"".join(codecs.iterencode(text, name)), data)
                self.assertEqual("".join(codecs.iterdecode([bytes([byte]) for byte in data], name)), text)
                self.assertEqual(codecs.getreader(name)(io.BytesIO(data)).read(), text)
                writer = codecs.getwriter(name)(io.BytesIO())
                writer.writelines([text, "."])
                self.assertEqual(writer.getvalue(), data + b".")

    def test_a_text_file_can_seek(self):
        file = io.TextIOWrapper(io.BytesIO(), "euc_jp")
        file.write("一\n二\n")
        file.seek(0)
        file.readline()
        place = file.tell()
        self.assertEqual(file.read(), "二\n")
        file.seek(place)
        self.assertEqual(file.read(), "二\n")

    def test_a_codec_refuses_what_only_its_superset_has(self):
        for name, text in [
            ("shift_jis", "①"),
            ("gb2312", "漢"),
            ("gbk", "€"),
            ("big5", "嘅"),
            ("gbk", "\ud800"),
        ]:
            self.assertRaises(UnicodeEncodeError, text.encode, name)

    def test_faults(self):
        message = "'gbk' codec can't decode byte 0xba in position 1: incomplete multibyte sequence"
        self.assertRaisesRegex(UnicodeDecodeError, message, b"a\xba".decode, "gbk")
        self.assertEqual(b"\xba \xba\xba".decode("gbk", "replace"), "\ufffd 汉")
        self.assertEqual("é雪".encode("shift_jis", "xmlcharrefreplace"), b"&#233;\x90\xe1")
        self.assertEqual("雪é".encode("iso2022_jp", "replace"), b"\x1b$B@c\x1b(B?")

    def test_mail(self):
        self.assertEqual(str(make_header(decode_header("=?iso-2022-jp?b?GyRCQGMbKEI=?="))), "雪")


unittest.main()
