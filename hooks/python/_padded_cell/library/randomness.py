"""Gives each cell random numbers of its own, though it is a copy of its template or of another cell."""

from __future__ import annotations

import gc
import sys

from .patches import AFTER_IMPORT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The generators that preloaded modules made without a seed. One that was given a seed is meant to repeat.
_unseeded: dict[int, Any] = {}
_unseeded_in_numpy: list[Any] = []


def preload(names: list[str]) -> None:
    """Imports the modules, and notes which of their generators drew on the system's randomness."""
    real: list[tuple[Any, str, Any]] = []
    drawn: set[int] = set()

    def watch(random: Any) -> None:
        real_seed, real_setstate, real_urandom = random.Random.seed, random.Random.setstate, random._urandom
        real.extend([(random.Random, "seed", real_seed), (random.Random, "setstate", real_setstate)])
        real.append((random, "_urandom", real_urandom))

        def seed(generator: Any, a: object = None, version: int = 2) -> None:
            real_seed(generator, a, version)
            _unseeded.pop(id(generator), None)
            if a is None and real:
                _unseeded[id(generator)] = generator

        def setstate(generator: Any, state: object) -> None:
            real_setstate(generator, state)
            _unseeded.pop(id(generator), None)

        def urandom(size: int) -> bytes:
            # NumPy's generators get their entropy this way, and keep it as a number.
            data: bytes = real_urandom(size)
            drawn.add(int.from_bytes(data, "big"))
            return data

        random.Random.seed, random.Random.setstate, random._urandom = seed, setstate, urandom

    if "random" in sys.modules:
        watch(sys.modules["random"])
    AFTER_IMPORT["random"] = watch
    for name in names:
        __import__(name)
    del AFTER_IMPORT["random"]
    while real:
        setattr(*real.pop())
    if numpy := sys.modules.get("numpy.random"):
        shared = numpy.mtrand._rand._bit_generator
        for one in gc.get_objects():
            if issubclass(type(one), numpy.BitGenerator) and one is not shared:
                entropy = getattr(one._seed_seq, "entropy", None)
                _unseeded_in_numpy.extend([one] * (type(entropy) is int and entropy in drawn))


def reseed() -> None:
    """`random` sees to its shared generator after a fork, but to no other."""
    for generator in list(_unseeded.values()):
        generator.seed()
    for generator in _unseeded_in_numpy:
        fresh = type(generator)()
        generator.__setstate__(fresh.__getstate__())
    if numpy := sys.modules.get("numpy.random"):
        numpy.seed()
    if sqlite := sys.modules.get("_sqlite3"):
        # SQLite notices that it is in a new process only when it opens a file.
        try:
            sqlite.connect("file:/dev/null?mode=ro", uri=True).close()
        except sqlite.Error:
            return
