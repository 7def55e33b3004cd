"""Measures what share of a job its template and its gate take, and models the rate on larger hosts.

Usage: python bench/cores.py target/release/supervisor
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from threading import Thread

from padded_cell import Pool
from timing import batched, expect

# As in `template/team.rs`.
CORES_FOR_EACH = 4
JOBS = {
    "`1+1`": ("1+1", 4000),
    "Sorts 10,000 numbers": ("import random; x = sorted(random.random() for _ in range(10_000))", 2000),
    "Writes and reads 20 files": ("for n in map(str, range(20)): open(n, 'w').write(n); open(n).read()", 500),
    "Imports NumPy": ("import numpy", 100),
}


def seconds(task: Path, first: int = 11) -> float:
    """A task's own CPU time, or from field 13 that of the children that it has reaped."""
    fields = (task / "stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[first : first + 2])) / os.sysconf("SC_CLK_TCK")


def spent(pid: int) -> dict[str, float]:
    host = Path(f"/proc/{pid}")
    threads = list((host / "task").iterdir())
    [template] = [
        Path("/proc", child) for task in threads for child in (task / "children").read_text().split()
    ]
    return {
        "all": seconds(host) + seconds(template) + seconds(template, 13),
        "template": seconds(template),
        "gate": sum(seconds(task) for task in threads if (task / "comm").read_text() == "cell-gate\n"),
        "results": seconds(host / "task" / str(pid)),
    }


def measure(supervisor: str, code: str, count: int) -> dict[str, float]:
    """CPU seconds for each job, in a batch with one template."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        print("templates = 1", file=config, flush=True)
        command = [supervisor, "batch", "-", "--python", sys.executable, "--config", config.name]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=1, text=True) as batch:
            assert batch.stdin and batch.stdout
            readings = []
            for size in (10, count):
                Thread(target=batch.stdin.write, args=[(json.dumps({"code": code}) + "\n") * size]).start()
                expect({json.loads(batch.stdout.readline())["status"] for _ in range(size)}, {"ok"})
                readings.append(spent(batch.pid))
            batch.communicate()
    return {name: (readings[1][name] - readings[0][name]) / count for name in readings[0]}


def time_to_fork() -> float:
    """A template takes no other order until its new cell has reported, which takes no longer than this."""
    with Pool(templates=1) as pool:
        turn = batched(lambda: pool.cell().close(), 200)
        return statistics.median(sample for _ in range(10) for sample in turn())


def main() -> None:
    fork = time_to_fork()
    print(f"A template forks a cell every {fork * 1e3:.2f} ms.\n")
    print("| Job | CPU, ms | Template | Gate | Most with one template | 16 cores | 64 cores |")
    print("| --- " * 7 + "|")
    for title, (code, count) in JOBS.items():
        cost = measure(sys.argv[1], code, count)
        one = 1 / max(fork, cost["template"], cost["gate"])
        rates = [
            min(cores / cost["all"], one * cores / CORES_FOR_EACH, 1 / max(cost["results"], 1e-9))
            for cores in (16, 64)
        ]
        shares = [f"{cost[part] / cost['all']:.0%}" for part in ("template", "gate")]
        rounded = [f"{float(f'{rate:.2g}'):,.0f}" for rate in (one, *rates)]
        print("|", " | ".join([title, f"{cost['all'] * 1e3:.1f}", *shares, *rounded]), "|")


if __name__ == "__main__":
    main()
