import io
import plistlib
import unittest
import xml.etree.ElementTree as ET
import xml.sax
import xmlrpc.client
from xml.dom import minidom
from xml.sax.saxutils import XMLGenerator

DOCUMENT = (
    '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY who "wörld">]><!--note-->'
    '<a xmlns="urn:a" xmlns:p="urn:p" z="1 &amp; 2" p:y="é">\r\n'
    ' <p:b>hi &who;&#33;</p:b>tail<![CDATA[<&>]]><?do it?><c xmlns=""/></a>\n'
)
CANONICAL = (
    '<ns0:a xmlns:ns0="urn:a" xmlns:ns1="urn:p" z="1 &amp; 2" ns1:y="é">\n'
    " <ns1:b>hi wörld!</ns1:b>tail&lt;&amp;&gt;<c /></ns0:a>"
)


class Markup(unittest.TestCase):
    def test_element_tree_in_each_encoding_whole_and_bytewise(self):
        self.assertEqual(ET.tostring(ET.fromstring(DOCUMENT), "unicode"), CANONICAL)
        for encoding, declared in [
            ("utf-8", "utf-8"),
            ("utf-8-sig", "UTF-8"),
            ("utf-16",) * 2,
            ("cp1252",) * 2,
        ]:
            data = DOCUMENT.replace("?>", f' encoding="{declared}"?>', 1).encode(encoding)
            for pieces in ([data], [bytes([byte]) for byte in data]):
                self.assertEqual(ET.tostring(ET.fromstringlist(pieces), "unicode"), CANONICAL)

    def test_events_come_before_the_end(self):
        parser = ET.XMLPullParser(["end"])
        parser.feed("<a><b>1</b><b>")
        parser.flush()
        self.assertEqual([element.text for _, element in parser.read_events()], ["1"])

    def test_faults(self):
        for text, message in {
            b"": "no element found: line 1",
            b"<a>": "no element found: line 1",
            b"<a>\n</b>": "mismatched tag: line 2",
            b"<a x='1' x='2'/>": "duplicate attribute",
            b"<a/><b/>": "junk after document element",
            b"<a>&what;</a>": "undefined entity",
            b"<p:a/>": "unbound prefix",
            b"<a x=1/>": "not well-formed",
            b"<a>\xff</a>": "not well-formed",
            b"plain text": "syntax error",
        }.items():
            with self.subTest(text):
                self.assertRaisesRegex(ET.ParseError, message, ET.fromstring, text)

    def test_minidom(self):
        expected = DOCUMENT.replace('"?>', '" ?>').replace("\r", "").replace("&who;&#33;", "wörld!").strip()
        self.assertEqual(minidom.parseString(DOCUMENT).toxml(), expected)

    def test_sax_and_an_error_in_a_handler(self):
        out = io.StringIO()
        xml.sax.parseString('<p:a xmlns:p="urn:p" x="1">é</p:a>', XMLGenerator(out))
        self.assertEqual(out.getvalue().splitlines()[1], '<p:a xmlns:p="urn:p" x="1">é</p:a>')
        faulty = xml.sax.ContentHandler()
        faulty.endElement = int
        self.assertRaises(ValueError, xml.sax.parseString, "<a/>", faulty)

    def test_formats_on_top(self):
        value = {"name": "雪 & co", "sizes": [1, 2.5, True]}
        self.assertEqual(plistlib.loads(plistlib.dumps(value)), value)
        self.assertEqual(xmlrpc.client.loads(xmlrpc.client.dumps((value,)))[0], (value,))


unittest.main()
