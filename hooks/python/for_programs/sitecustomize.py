"""Gives a Python that a cell has started the folders of `ok_path`. It finds packages by itself."""

import contextlib
import os
import sys


def _customise() -> None:
    with open("/opt/padded-cell/ok_path", "rb") as file:
        sys.path.extend(
            folder for folder in map(os.fsdecode, file.read().split(b"\0")) if os.path.isdir(folder)
        )
    # This module has hidden any other of its name.
    sys.path.remove(os.path.dirname(__file__))
    own = sys.modules.pop(__name__)
    with contextlib.suppress(ModuleNotFoundError):
        __import__(__name__)
    sys.modules.setdefault(__name__, own)


_customise()
