import errno
import socket

PORT = None


def connected(order=b"", port=None):
    stream = socket.socket()
    stream.connect(("127.0.0.1", port or PORT))
    if order:
        stream.sendall(order)
    return stream


def rest_of(stream):
    return b"".join(iter(lambda: stream.recv(1 << 16), b""))


def error_of(function, *args):
    try:
        function(*args)
    except OSError as error:
        return errno.errorcode.get(error.errno, type(error).__name__)
