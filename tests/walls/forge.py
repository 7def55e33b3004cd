"""Writes raw frames and gate requests, as a worker that had been taken over could."""

import fcntl
import os
import struct
import time

RETURN, RAISE, RELEASE, CALL, GET_ATTR, EVAL = range(6)
SPAWN = 20


def frame(kind, subject, payload):
    return struct.pack("<IIQQ", 20 + len(payload), kind, subject, len(payload)) + payload


def text(value):
    return b"s" + struct.pack("<I", len(value)) + value


def send(data):
    while data:
        data = data[os.write(3, data) :]


def send_and_wait(data):
    send(data)
    time.sleep(60)


def call(loan):
    return frame(CALL, loan, b"t\2\0\0\0" + text(b"__call__") + b"d\0\0\0\0")


def gate(body, size=2048):
    buffer = bytearray(struct.pack("<II", size, len(body)) + body).ljust(4096, b"\0")
    try:
        fcntl.ioctl(3, 0x50434C4C, buffer, True)
    except OSError as error:
        return error.errno
    return bytes(buffer)


def sized(data):
    return struct.pack("<Q", len(data)) + data
