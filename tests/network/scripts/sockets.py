"""It passes under plain Python too. PORT obliges, nothing listens at CLOSED, and FULL never accepts."""
# ruff: noqa: F821

import os
import select
import signal
import socket
import struct
import threading
from socket import IPPROTO_TCP, SOL_SOCKET


def an_unconnected_socket():
    with socket.socket() as stream:
        assert stream.getsockname() == ("0.0.0.0", 0) and error_of(stream.getpeername) == "ENOTCONN"
        assert stream.getsockopt(SOL_SOCKET, socket.SO_ERROR) == 0 and not os.get_inheritable(stream.fileno())
    with socket.socket(socket.AF_INET, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as stream:
        assert not os.get_blocking(stream.fileno())


def a_pair_as_trio_tunes_it():
    first, second = socket.socketpair()
    with first, second:
        first.setsockopt(SOL_SOCKET, socket.SO_SNDBUF, 1)
        assert error_of(first.setsockopt, IPPROTO_TCP, socket.TCP_NODELAY, 1) in ("ENOTSUP", "EOPNOTSUPP")


def names_and_options():
    with socket.socket() as stream:
        stream.bind(("127.0.0.1", 0))
        stream.setsockopt(SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        stream.setsockopt(SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, 20_000))
        assert stream.getsockopt(IPPROTO_TCP, socket.TCP_NODELAY) == 0
        stream.connect(("localhost", PORT))
        stream.setsockopt(IPPROTO_TCP, socket.TCP_NODELAY, 1)
        assert stream.getsockopt(IPPROTO_TCP, socket.TCP_NODELAY) and stream.getsockopt(
            SOL_SOCKET, socket.SO_KEEPALIVE
        )
        assert error_of(stream.setsockopt, IPPROTO_TCP, socket.TCP_KEEPIDLE, 0) == "EINVAL"
        assert stream.getpeername() == ("127.0.0.1", PORT) and stream.getsockname()[1] not in (0, PORT)
        assert error_of(stream.connect, ("127.0.0.1", PORT)) == "EISCONN"
        assert os.get_blocking(stream.fileno()) and error_of(os.read, stream.fileno(), 1) == "EAGAIN"
        with socket.socket(fileno=os.dup(stream.fileno())) as twin:
            assert (twin.family, twin.type, twin.getpeername()) == (socket.AF_INET, 1, ("127.0.0.1", PORT))


def both_ways_at_once():
    data = os.urandom(1 << 20) * 9
    with connected(b"e") as stream:
        sender = threading.Thread(target=lambda: (stream.sendall(data), stream.shutdown(socket.SHUT_WR)))
        sender.start()
        assert rest_of(stream) == data
        sender.join()


def single_bytes():
    with connected(b"e") as stream:
        for byte in range(200):
            stream.sendall(bytes([byte]))
            assert stream.recv(9) == bytes([byte])


def each_side_can_finish_first():
    with connected(b"c") as stream, open("sent", "w+b") as file:
        file.write(bytes(1 << 20))
        stream.settimeout(60)
        for _ in range(3):
            file.seek(0)
            stream.sendfile(file)
        stream.shutdown(socket.SHUT_WR)
        assert rest_of(stream) == b"3145728"
    with connected(b"h") as stream:
        assert stream.recv(1) == b""
        stream.sendall(bytes(1 << 20))


def a_reset_is_not_the_end():
    with connected(b"r") as stream:
        assert stream.recv(99) == b"a part"
        stream.sendall(b".")
        assert error_of(stream.recv, 99) == "ECONNRESET"


def a_long_download_keeps_its_ending():
    with connected(b"u") as stream:
        assert rest_of(stream) == b"x" * (6 << 20)
    with connected(b"b") as stream:
        assert error_of(rest_of, stream) == "ECONNRESET"


def writing_to_a_server_that_has_gone():
    with connected(b"r.") as stream:
        assert error_of(lambda: [stream.sendall(bytes(1 << 16)) for _ in range(500)]) in (
            "ECONNRESET",
            "EPIPE",
        )


def only_one_write_to_a_closed_server_succeeds():
    with connected(b"q") as stream:
        assert stream.recv(9) == b"" and stream.send(b"x") == 1
        hung_up = select.poll()
        hung_up.register(stream.fileno(), select.POLLHUP)
        assert hung_up.poll(20_000) and error_of(stream.send, b"x") == "EPIPE"


def a_port_where_nothing_listens():
    for timeout in (None, 60):
        with socket.socket() as stream:
            stream.settimeout(timeout)
            assert error_of(stream.connect, ("127.0.0.1", CLOSED)) == "ECONNREFUSED"


def a_server_that_does_not_accept():
    with socket.socket() as stream:
        stream.setblocking(False)
        assert error_of(stream.connect, ("127.0.0.1", FULL)) == "EINPROGRESS"
        assert select.select([stream], [stream], [], 0.1) == ([], [], [])
        assert error_of(stream.connect, ("127.0.0.1", FULL)) == "EALREADY"
        assert error_of(stream.getpeername) == "ENOTCONN"
    # More than `connections`, so each that is given up must be let go.
    for _ in range(20):
        assert error_of(socket.create_connection, ("127.0.0.1", FULL), 0.01) in ("TimeoutError", "timeout")


def a_signal_ends_the_wait():
    signal.signal(signal.SIGALRM, lambda *_: 1 / 0)
    signal.setitimer(signal.ITIMER_REAL, 0.2)
    try:
        connected(port=FULL)
    except ZeroDivisionError:
        return
    raise AssertionError("it connected")


an_unconnected_socket()
a_pair_as_trio_tunes_it()
names_and_options()
both_ways_at_once()
single_bytes()
each_side_can_finish_first()
a_reset_is_not_the_end()
a_long_download_keeps_its_ending()
writing_to_a_server_that_has_gone()
only_one_write_to_a_closed_server_succeeds()
a_port_where_nothing_listens()
a_server_that_does_not_accept()
a_signal_ends_the_wait()
