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


def fill(stream, to_the_brim=True):
    """Writes until every buffer on the way is full, and gives the number of bytes."""
    sent = 0
    for timeout in (0.05, 0) if to_the_brim else (0.05,):
        stream.settimeout(timeout)
        try:
            while True:
                sent += stream.send(bytes(9999))
        except (TimeoutError, BlockingIOError):
            pass
    return sent


def error_of(function, *args):
    try:
        function(*args)
    except OSError as error:
        return errno.errorcode.get(error.errno, type(error).__name__)
