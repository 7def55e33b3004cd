"""What the tests' snippets have at hand."""

import errno
import os


def fails(code, function, *args, **named):
    try:
        result = function(*args, **named)
    except OSError as error:
        assert error.errno == getattr(errno, code), (function, args, error)
        return str(error)
    raise AssertionError(f"{function}{args} gave {result!r}")


def read(path):
    with open(path) as file:
        text = file.read()
    fd = os.open(path, os.O_RDONLY)
    assert os.read(fd, 1 << 20).decode() == text and os.fstat(fd).st_ino == os.stat(path).st_ino
    os.close(fd)
    return text


def write(path, content="x"):
    with open(path, "wb" if isinstance(content, bytes) else "w") as file:
        file.write(content)


def absent(path):
    for look in (open, os.stat, os.readlink, os.listdir, os.chdir, os.statvfs, os.scandir):
        if look is not os.readlink or not os.path.islink(path):
            fails("ENOENT", look, path)
    fails("ENOENT", os.open, path, os.O_RDONLY)
    assert not os.access(path, os.F_OK) and not os.access(path, os.R_OK), path


def import_fails(name):
    try:
        __import__(name)
    except ImportError as error:
        return str(error)
    raise AssertionError(f"{name} was imported")
