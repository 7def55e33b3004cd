import io
import os
import pathlib

with open("f", "x") as file:
    assert isinstance(file, io.TextIOWrapper) and file.name == "f" and file.mode == "x"
    file.write("é1")
with open(b"f", "ab") as file:
    file.write(b"2")
with open(pathlib.Path("f"), "r+b", buffering=0) as file:
    assert isinstance(file, io.FileIO) and not os.get_inheritable(file.fileno())
    file.seek(2)
    file.write(b"0")
with open("f", "a+", encoding="utf-8") as file:
    file.write("3")
    file.seek(0)
    assert file.read() == "é023"
with open("f", "w+") as file:
    assert file.read() == ""

for path, mode, kind in [
    ("f", "x", FileExistsError),
    ("absent", "r", FileNotFoundError),
    ("/tmp", "r", IsADirectoryError),
    ("/tmp", "w", IsADirectoryError),
    ("f/below", "w", NotADirectoryError),
    ("f", "rw", ValueError),
    ("a\0b", "r", ValueError),
    ("x" * 100_000, "r", OSError),
]:
    try:
        open(path, mode).close()
    except kind as error:
        assert getattr(error, "filename", path) == path
    else:
        raise AssertionError((path, mode))
