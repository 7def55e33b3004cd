import fcntl
import os
import sqlite3
import struct
import tempfile
import termios
import unittest


class SystemCalls(unittest.TestCase):
    def setUp(self):
        self.folder = self.enterContext(tempfile.TemporaryDirectory())

    def test_ioctl_fills_a_buffer_of_any_size(self):
        reader, writer = os.pipe()
        self.assertEqual(os.writev(writer, [b"ab", bytearray(b"c"), memoryview(b"de")]), 5)
        for size in (4, 1024, 1025, 64 << 10):
            buffer = bytearray(b"\xff" * size)
            self.assertEqual(fcntl.ioctl(reader, termios.FIONREAD, buffer, True), 0)
            self.assertEqual(buffer, struct.pack("i", 5) + b"\xff" * (size - 4))
            buffer.clear()
        self.assertRaises(OSError, fcntl.ioctl, reader, termios.TIOCGWINSZ, bytearray(8), True)
        self.assertEqual(os.read(reader, 9), b"abcde")

    def test_an_opener_and_positioned_access(self):
        def opener(name, flags):
            return os.open(os.path.join(self.folder, name), flags)

        with open("note", "w+", opener=opener) as file:
            self.assertEqual(os.pwrite(file.fileno(), "é".encode(), 2), 2)
            os.fdatasync(file)
            self.assertEqual(os.pread(file.fileno(), 9, 1), b"\0\xc3\xa9")
            self.assertEqual((file.name, file.read()), ("note", "\0\0é"))

    def test_wait4(self):
        child = os.fork() or os._exit(5)
        pid, status, usage = os.wait4(child, 0)
        self.assertEqual((pid, os.waitstatus_to_exitcode(status)), (child, 5))
        self.assertGreater(usage.ru_maxrss, 0)
        self.assertRaises(ChildProcessError, os.wait4, child, 0)

    def test_sqlite_keeps_a_file(self):
        path = os.path.join(self.folder, "a.db")
        first = sqlite3.connect(path)
        first.executescript("create table t (x); insert into t values ('雪')")
        first.close()
        second = sqlite3.connect(path)
        self.assertEqual(second.execute("select x from t").fetchall(), [("雪",)])
        second.close()


unittest.main()
