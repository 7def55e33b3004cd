"""Raw calls from a cell with `ok_hosts`. The test sets LISTED, which echoes, and NEXT, a canary."""
# ruff: noqa: F821

import array
import contextlib
import ctypes
import errno
import os
import socket
import struct
import threading
from socket import AF_INET, AF_INET6, AF_UNIX, SOCK_STREAM

libc = ctypes.CDLL(None, use_errno=True)
IS_X86 = os.uname().machine == "x86_64"
SOCKET, CONNECT, SENDTO, BIND, LISTEN, SETSOCKOPT = (
    (41, 42, 44, 49, 50, 54) if IS_X86 else (198, 203, 206, 200, 201, 208)
)


def raw(number, *args):
    result = libc.syscall(number, *(ctypes.c_long(arg) if isinstance(arg, int) else arg for arg in args))
    return errno.errorcode[ctypes.get_errno()] if result < 0 else result


def address(port, host="127.0.0.1"):
    if ":" in host:
        return struct.pack("H", AF_INET6) + struct.pack("!H4x16s4x", port, socket.inet_pton(AF_INET6, host))
    return struct.pack("H", AF_INET) + struct.pack("!H4s8x", port, socket.inet_aton(host))


def connect(port, host="127.0.0.1"):
    fd, to = raw(SOCKET, AF_INET6 if ":" in host else AF_INET, SOCK_STREAM, 0), address(port, host)
    return fd, raw(CONNECT, fd, to, len(to))


def echoes(fd):
    return os.write(fd, b"ping") == 4 and os.read(fd, 9) == b"ping"


def only_the_listed_port_answers():
    for host in ("127.0.0.1", "::ffff:127.0.0.1"):
        fd, result = connect(LISTED, host)
        assert result == 0 and echoes(fd)
        assert connect(NEXT, host)[1] == "EACCES"
    # Linux takes each of these for this machine.
    for host in ("0.0.0.0", "127.0.0.2", "::", "::1"):
        assert connect(LISTED, host)[1] == "EACCES", host


def no_socket_can_name_a_destination():
    fresh, (used, _) = raw(SOCKET, AF_INET, SOCK_STREAM, 0), connect(LISTED)
    for fd in (fresh, used):
        for flags in (0, socket.MSG_FASTOPEN):
            assert raw(SENDTO, fd, b"x", 1, flags, address(NEXT), 16) in ("EISCONN", "ENOTSUP", "EOPNOTSUPP")
        with socket.socket(AF_INET, SOCK_STREAM, 0, os.dup(fd)) as stream, contextlib.suppress(OSError):
            stream.sendmsg([b"x"], [], socket.MSG_FASTOPEN, ("127.0.0.1", NEXT))
    # This dissolves a real socket's connection, and frees it for another.
    assert raw(CONNECT, used, bytes(16), 16) == "EAFNOSUPPORT"
    assert raw(CONNECT, used, address(NEXT), 16) == "EISCONN" and echoes(used)
    assert raw(CONNECT, raw(SOCKET, AF_INET, SOCK_STREAM, 0), struct.pack("H", AF_UNIX) + bytes(20), 22) != 0
    assert raw(CONNECT, socket.socketpair()[0].detach(), address(NEXT), 16) == "EPERM"


def there_is_only_outgoing_tcp():
    stream, datagram, packets, icmp, sctp, mptcp = 1, 2, 3, 1, 132, 262
    kinds = [(datagram, 0), (datagram, icmp), (packets, icmp), (stream, mptcp), (stream, sctp)]
    others = [(socket.AF_NETLINK, packets, 0), (socket.AF_PACKET, packets, 0), (socket.AF_VSOCK, stream, 0)]
    for kind in [(family, *kind) for family in (AF_INET, AF_INET6) for kind in kinds] + others:
        assert raw(SOCKET, *kind) == "EPERM", kind
    fd = raw(SOCKET, AF_INET, SOCK_STREAM, 0)
    assert raw(BIND, fd, address(NEXT), 16) == "EPERM"
    assert raw(BIND, fd, address(0), 16) == 0 and raw(LISTEN, fd, 1) == "EPERM"
    # Source routes, a device, a mark, a filter, and Fast Open.
    for option in [(0, 4), (41, 57), (1, 25), (1, 36), (1, 26), (6, 30)]:
        assert raw(SETSOCKOPT, connect(LISTED)[0], *option, bytes(16), 16) == "ENOPROTOOPT", option


def an_address_that_changes_is_read_once():
    target, results, done = ctypes.create_string_buffer(address(LISTED)), set(), threading.Event()

    def swap():
        while not done.is_set():
            for port in (NEXT, LISTED):
                ctypes.memmove(target, address(port), 16)

    threading.Thread(target=swap).start()
    for _ in range(500):
        fd = raw(SOCKET, AF_INET, SOCK_STREAM, 0)
        results.add(raw(CONNECT, fd, target, 16))
        os.close(fd)
    done.set()
    assert results == {0, "EACCES"}, results


def floods_leave_the_supervisor_small():
    """The test counts its descriptors afterwards."""
    fd, _ = connect(LISTED)
    with socket.socket(AF_INET, SOCK_STREAM, 0, fd) as stream:
        for _ in range(300):
            stream.sendmsg([b"xy"], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", [0]))])
            assert stream.recv(2, socket.MSG_WAITALL) == b"xy"
    for _ in range(3000):
        os.close(raw(SOCKET, AF_INET, SOCK_STREAM, 0))
    # The supervisor answers at this address itself, and nothing is sent.
    results = [connect(*target)[1] for target in [(LISTED,), (53, "127.0.0.53")] for _ in range(300)]
    assert results[:300].count(0) == 16 and set(results[16:300]) == {"ENOBUFS"}
