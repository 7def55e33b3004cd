import os
import queue
import select
import signal
import threading
import time
import unittest


class Signals(unittest.TestCase):
    def setUp(self):
        self.reader, self.writer = os.pipe()
        self.addCleanup(os.close, self.reader)
        self.addCleanup(os.close, self.writer)

    def test_sigint_ends_each_kind_of_wait_in_a_forked_child(self):
        def spin():
            end = time.monotonic() + 60
            while time.monotonic() < end:
                pass

        def join():
            thread = threading.Thread(target=time.sleep, args=(60,))
            thread.start()
            thread.join()

        waits = {
            "loop": spin,
            "sleep": lambda: time.sleep(60),
            "read": lambda: os.read(self.reader, 1),
            "buffered": lambda: open(self.reader, "rb").read(1),
            "line": lambda: open(self.reader).readline(),
            "all": lambda: open(self.reader).read(),
            "write": lambda: open(os.pipe()[1], "wb").write(bytes(1 << 20)),
            "select": lambda: select.select([self.reader], [], []),
            "event": lambda: threading.Event().wait(),
            "queue": lambda: queue.Queue().get(timeout=60),
            "join": join,
        }
        for name, wait in waits.items():
            with self.subTest(name):
                self.assertEqual(self.interrupt(wait), 42)

    def interrupt(self, wait):
        ready, tell = os.pipe()
        child = os.fork()
        if not child:
            try:
                signal.signal(signal.SIGINT, signal.default_int_handler)
                signal.alarm(20)
                os.write(tell, b".")
                wait()
            except KeyboardInterrupt:
                os._exit(42)
            finally:
                os._exit(1)
        os.read(ready, 1)
        time.sleep(0.1)
        os.kill(child, signal.SIGINT)
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

    def test_a_handler_gets_a_frame_and_may_set_a_handler(self):
        seen = []

        def handler(number, frame):
            seen.append((number, frame.f_globals["__name__"], signal.signal(number, signal.SIG_IGN)))

        self.assertEqual(signal.signal(signal.SIGUSR1, handler), signal.SIG_DFL)
        for _ in range(2):
            signal.raise_signal(signal.SIGUSR1)
        self.assertEqual(seen, [(signal.SIGUSR1, "__main__", handler)])
        self.assertEqual(signal.getsignal(signal.SIGUSR1), signal.SIG_IGN)

    def test_a_read_goes_on_after_a_handler_returns(self):
        self.addCleanup(signal.signal, signal.SIGALRM, signal.SIG_DFL)
        signal.signal(signal.SIGALRM, lambda *_: os.write(self.writer, b"x\n"))
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with open(self.reader, closefd=False) as file:
            self.assertEqual(file.readline(), "x\n")

    def test_a_closed_pipe_is_an_error(self):
        reader, writer = os.pipe()
        os.close(reader)
        self.assertRaises(BrokenPipeError, os.write, writer, b"x")

    def test_bad_arguments(self):
        self.assertRaises(TypeError, signal.signal, signal.SIGUSR2, "handler")
        self.assertRaises(ValueError, signal.signal, 4242, signal.SIG_IGN)
        self.assertRaises(OSError, signal.signal, signal.SIGKILL, signal.SIG_IGN)


unittest.main(warnings="ignore")
