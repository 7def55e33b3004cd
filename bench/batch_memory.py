"""The supervisor's peak memory over a small batch and a large one, as a ratio.

    python bench/batch_memory.py target/release/supervisor [--sizes 10000 100000] [--engine cpython]

Cells are other processes, and are not counted.
"""

import argparse
import json
import re
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import IO


def feed(pipe: IO[bytes], count: int) -> None:
    for number in range(count):
        job = {"id": number, "code": "print(int(input()) * 2)", "stdin": str(number)}
        pipe.write(json.dumps(job).encode() + b"\n")
    pipe.flush()


def measure(command: list[str], count: int) -> int:
    """Peak resident KiB. The input stays open, so the supervisor is still there to be asked."""
    started = time.monotonic()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as batch:
        assert batch.stdin and batch.stdout
        threading.Thread(target=feed, args=(batch.stdin, count), daemon=True).start()
        for number in range(count):
            result = json.loads(batch.stdout.readline())
            if (result["id"], result["stdout"]) != (number, f"{number * 2}\n"):
                batch.terminate()
                sys.exit(f"job {number} gave {result}")
        seconds = time.monotonic() - started
        peak = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{batch.pid}/status").read_text())[0])
    print(f"{count:>9,} jobs: {peak / 1024:6.1f} MiB at peak, {count / seconds:6.0f} jobs/s", flush=True)
    return peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("supervisor")
    parser.add_argument("--sizes", type=int, nargs=2, default=[10_000, 100_000])
    parser.add_argument("--engine", default="cpython")
    options = parser.parse_args()
    command = [options.supervisor, "batch", "-", "--python", sys.executable, "--engine", options.engine]
    small, large = (measure(command, count) for count in options.sizes)
    print(f"ratio: {large / small:.2f}")


if __name__ == "__main__":
    main()
