import csv
import io
import random
import unittest


def written(rows, **options):
    file = io.StringIO()
    csv.writer(file, **options).writerows(rows)
    return file.getvalue()


def read(text, **options):
    return list(csv.reader(io.StringIO(text, newline=""), **options))


class Delimited(unittest.TestCase):
    def test_a_quoted_field_spans_lines(self):
        reader = csv.DictReader(io.StringIO('a,b\r\n1,"x\r\n""é"""\r\n\r\n2, z'))
        self.assertEqual(list(reader), [{"a": "1", "b": 'x\r\n"é"'}, {"a": "2", "b": " z"}])
        self.assertEqual(reader.line_num, 5)

    def test_options(self):
        self.assertEqual(read('"a, b", c', skipinitialspace=True), [["a, b", "c"]])
        self.assertEqual(read('1,"2",', quoting=csv.QUOTE_STRINGS), [[1.0, "2", None]])
        row = ["a", 1.5, None]
        self.assertEqual(written([row, [""]], lineterminator="\r\n"), 'a,1.5,\r\n""\r\n')
        self.assertEqual(written([row], dialect="unix", delimiter=";"), '"a";"1.5";""\n')
        self.assertEqual(written([row], quoting=csv.QUOTE_NONNUMERIC), '"a",1.5,""\r\n')
        self.assertEqual(csv.Sniffer().sniff("a;b\n1;2\n").delimiter, ";")

    def test_what_is_written_reads_back(self):
        chance = random.Random(0)
        rows = [["".join(chance.choices('a,"\\\r\n é', k=size)) for size in range(5)] for _ in range(100)]
        escaped = {"escapechar": "\\"}
        for options in ({}, escaped | {"doublequote": False}, escaped | {"quoting": csv.QUOTE_NONE}):
            self.assertEqual(read(written(rows, **options), **options), rows)

    def test_faults(self):
        self.assertRaisesRegex(csv.Error, "expected after", read, '"a"b', strict=True)
        self.assertRaisesRegex(csv.Error, "unexpected end", read, '"a', strict=True)
        self.assertRaisesRegex(csv.Error, "field limit", read, "a" * (csv.field_size_limit() + 1))
        self.assertRaisesRegex(csv.Error, "need to escape", written, [["a,"]], quoting=csv.QUOTE_NONE)
        self.assertRaisesRegex(csv.Error, "unknown dialect", read, "", dialect="none")
        self.assertRaises(TypeError, read, "", delimiter="ab")


unittest.main()
