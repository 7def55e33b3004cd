"""Takes turns among contenders, so that a slow spell of the machine falls on all of them."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

# Gives the samples of one turn, in seconds unless the contest says otherwise.
Turn = Callable[[], list[float]]

OURS = "Padded Cell"


@dataclass
class Contest:
    """The first contender is ours. A target is the most that its time may be, as a multiple of another's."""

    title: str
    contenders: dict[str, Turn]
    targets: dict[str, float] = field(default_factory=dict)
    rounds: int = 10


@dataclass(frozen=True)
class Figure:
    median: float
    p99: float

    @classmethod
    def of(cls, samples: list[float]) -> "Figure":
        return cls(statistics.median(samples), sorted(samples)[int(0.99 * len(samples))])


def timed(work: Callable[[], object], times: int = 1, pause: float = 0.0) -> Turn:
    def turn() -> list[float]:
        samples = []
        for _ in range(times):
            if pause:
                time.sleep(pause)
            began = time.perf_counter()
            work()
            samples.append(time.perf_counter() - began)
        return samples

    return turn


def batched(work: Callable[[], object], size: int, times: int = 1) -> Turn:
    """Each sample is the mean of a batch, so that work put off to the background is paid for."""
    batches = timed(lambda: [work() for _ in range(size)], times)
    return lambda: [seconds / size for seconds in batches()]


def interleave(contenders: Mapping[str, Turn], rounds: int) -> dict[str, Figure]:
    samples: dict[str, list[float]] = {name: [] for name in contenders}
    for round in range(-1, rounds):
        for name, turn in contenders.items():
            taken = turn()
            # The first round warms up. After each turn, the contender's background work gets time to end.
            samples[name] += taken if round >= 0 else []
            time.sleep(0.03)
    return {name: Figure.of(taken) for name, taken in samples.items()}


def expect(value: object, wanted: object) -> None:
    """A contender that does not do the work must not win."""
    if value != wanted:
        raise SystemExit(f"expected {wanted!r:.200}, not {value!r:.200}")
