"""Finds itself and its class's source."""

import inspect
from pathlib import Path


class Shelf:
    pass


print(Path(__file__).read_text().count("Shelf"), inspect.getsource(Shelf).split()[1])
