"""What idle cells cost their host, and how much a busy cell delays its sibling. It needs `pip install .`."""

import fcntl
import resource
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from padded_cell import Pool

SLEEPING_CHILD = "import os, time\nif not os.fork(): time.sleep(600); os._exit(0)"
PROBE = """
import os, time
times, end = [], time.monotonic() + 2
while time.monotonic() < end:
    began = time.perf_counter(); os.stat(os.__file__); times.append(time.perf_counter() - began)
    time.sleep(0.001)
times
"""
LOAD = """
import hashlib, mmap, os, threading, time
os.mkdir("a")
block, winding, end = bytes(8 << 20), "/tmp" + "/a/.." * 250, time.monotonic() + 3.5
def work():
    while time.monotonic() < end:
        try: {}
        except OSError: pass
threads = [threading.Thread(target=work) for _ in range({})]
[thread.start() for thread in threads], [thread.join() for thread in threads]
"""
LOADS = {
    "sleeps": ("time.sleep(0.1)", 1),
    "computes": ("sum(range(10000))", 1),
    "hashes on 12 threads": ("hashlib.sha256(block).digest()", 12),
    "opens and hashes on 12 threads": ("open('/data/plain').close(); hashlib.sha256(block).digest()", 12),
    "maps 130 MiB on 3 threads": ("mmap.mmap(-1, 130 << 20, mmap.MAP_PRIVATE | 0x8000); os.stat('/data')", 3),
    "opens on 30 threads": ("open('/data/plain').close()", 30),
    "opens a leased file on 8 threads": ("open('/data/leased').close()", 8),
    "walks long paths on 30 threads": ("os.stat(winding)", 30),
}
LEASE = f"""
import fcntl, signal, sys
signal.signal(signal.SIGIO, signal.SIG_IGN)
fcntl.fcntl(file := open(sys.argv[1]), {fcntl.F_SETLEASE}, fcntl.F_WRLCK)
print(flush=True); sys.stdin.read()
"""


def idle_share(count: int, code: str) -> float:
    with Pool(ready=0, max_cells=count, limits={"processes": 2}) as pool:
        cells = [pool.cell() for _ in range(count)]
        for cell in cells:
            cell.r_exec(code)
        time.sleep(5)
        cpu, wall = time.process_time(), time.monotonic()
        time.sleep(10)
        return (time.process_time() - cpu) / (time.monotonic() - wall)


def delays(pool: Pool, load: str) -> list[float]:
    """The median and 99th percentile of a sibling's `stat`, and the median of making a cell."""
    with pool.cell() as busy, pool.cell() as sibling:
        thread = threading.Thread(target=busy.run, args=[load])
        thread.start()
        time.sleep(0.2)
        stats, births = sibling.run(PROBE).value, []
        for _ in range(9):
            began = time.perf_counter()
            with pool.cell() as cell:
                cell.r_eval("1")
                births.append(time.perf_counter() - began)
        thread.join()
    return [statistics.median(stats), statistics.quantiles(stats, n=100)[-1], statistics.median(births)]


def show_delays(folder: Path) -> None:
    print(f"{'The other cell':34}{'stat':>8}{'stat, p99':>12}{'new cell':>12}")
    with Pool(ready=0, files=[{"path": str(folder), "at": "/data"}]) as pool:
        quiet: list[float] = []
        for name, load in LOADS.items():
            times = delays(pool, LOAD.format(*load))
            quiet = quiet or times
            stat, tail, birth = (taken / base for taken, base in zip(times, quiet, strict=True))
            print(f"{name:34}{stat:7.1f}x{tail:11.1f}x{birth:11.1f}x", flush=True)
    print("Beside a sleeping cell they took", ", ".join(f"{taken * 1e3:.2f} ms" for taken in quiet))


def main() -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as name:
        for file in ("plain", "leased"):
            Path(name, file).touch()
        holder = [sys.executable, "-c", LEASE, f"{name}/leased"]
        with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as leasing:
            assert leasing.stdout and leasing.stdout.readline()
            show_delays(Path(name))
    print(f"2,000 idle cells take {idle_share(2000, 'pass'):.2%} of a core")
    print(f"200 with a sleeping child each take {idle_share(200, SLEEPING_CHILD):.2%}")


if __name__ == "__main__":
    main()
