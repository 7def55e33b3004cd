"""Loads `supervisor serve` with concurrent clients, and gives its rate as a share of `supervisor batch`'s.

Usage: python3 bench/serve.py target/release/supervisor [SECONDS]
Exits with 1 on any answer but 200, on a mixed-up result, or below 70% of the rate of `batch`.
The clients run on the same cores as the server, so their cost counts against it.
"""

import argparse
import asyncio
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

LEAST = 0.7
CONTENT_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


def job(number: int) -> bytes:
    return b'{"id": %d, "code": "print(int(input()) + %d)", "stdin": "%d"}' % (number, number, number)


def is_right(number: int, answer: bytes) -> bool:
    result = json.loads(answer)
    return (result["id"], result["status"], result["stdout"]) == (number, "ok", f"{2 * number}\n")


@dataclass
class Tally:
    statuses: Counter[int] = field(default_factory=Counter)
    latencies: list[float] = field(default_factory=list)
    answers: list[tuple[int, bytes]] = field(default_factory=list)


async def load(port: int, route: bytes, job: Callable[[int], bytes], clients: int, seconds: float) -> Tally:
    """Each client keeps one connection, and sends its next job as soon as it has an answer."""
    tally, numbers, end = Tally(), itertools.count(), time.monotonic() + seconds

    async def client() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while (start := time.monotonic()) < end:
            body = job(number := next(numbers))
            writer.write(
                b"POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s"
                % (route, len(body), body)
            )
            head = await reader.readuntil(b"\r\n\r\n")
            answer = await reader.readexactly(int(CONTENT_LENGTH.findall(head)[0]))
            tally.latencies.append(time.monotonic() - start)
            tally.statuses[status := int(head[9:12])] += 1
            if status == 200:
                tally.answers.append((number, answer))
        writer.close()

    await asyncio.wait_for(asyncio.gather(*(client() for _ in range(clients))), seconds + 300)
    return tally


def time_serve(
    command: list[str], route: bytes, job: Callable[[int], bytes], clients: int, seconds: float
) -> tuple[Tally, float]:
    environment = {name: value for name, value in os.environ.items() if name != "PADDED_CELL_TOKEN"}
    arguments = [*command, "--listen", "0"]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(arguments, stderr=log, env=environment) as server,
    ):
        try:
            while not (port := re.search(rb"listening on .*:(\d+)\n", os.pread(log.fileno(), 4096, 0))):
                if server.poll() is not None:
                    sys.exit(os.pread(log.fileno(), 4096, 0).decode())
                time.sleep(0.01)
            start = time.monotonic()
            return asyncio.run(load(int(port[1]), route, job, clients, seconds)), time.monotonic() - start
        finally:
            server.terminate()


def time_batch(command: list[str], count: int) -> float:
    with tempfile.NamedTemporaryFile(suffix=".jsonl") as jobs, tempfile.TemporaryFile() as results:
        jobs.writelines(job(number) + b"\n" for number in range(count))
        jobs.flush()
        start = time.monotonic()
        subprocess.run([*command, "batch", jobs.name], stdout=results, stderr=subprocess.PIPE, check=True)
        elapsed = time.monotonic() - start
        results.seek(0)
        if sum(is_right(json.loads(line)["id"], line) for line in results) != count:
            sys.exit("batch gave a wrong result")
    return elapsed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("supervisor")
    parser.add_argument("seconds", type=float, nargs="?", default=60)
    parser.add_argument("--clients", type=int, default=200)
    parser.add_argument("--engine", choices=["cpython", "rustpython"], action="append", help="default: both")
    options = parser.parse_args()
    has_passed = True
    for engine in options.engine or ["cpython", "rustpython"]:
        command = [options.supervisor, "--python", sys.executable, "--engine", engine]
        server = [*command, "serve", "--queue", str(options.clients)]
        tally, elapsed = time_serve(server, b"/v1/run", job, options.clients, options.seconds)
        count, latencies = len(tally.latencies), sorted(tally.latencies)
        mixed_up = sum(not is_right(number, answer) for number, answer in tally.answers)
        # The server's start is not timed, so neither is the batch's.
        batch_rate = count / (time_batch(command, count + 1) - time_batch(command, 1))
        rate = len(tally.answers) / elapsed
        print(
            f"{engine}: {options.clients} clients, {elapsed:.0f} s, statuses {dict(tally.statuses)}, "
            f"{mixed_up} mixed up, latency median {latencies[count // 2] * 1e3:.0f} ms, "
            f"99th percentile {latencies[count * 99 // 100] * 1e3:.0f} ms\n"
            f"  serve {rate:.0f} jobs/s, batch {batch_rate:.0f} jobs/s, ratio {rate / batch_rate:.2f}"
        )
        has_passed &= set(tally.statuses) == {200} and not mixed_up and rate >= LEAST * batch_rate
    return 0 if has_passed else 1


if __name__ == "__main__":
    sys.exit(main())
