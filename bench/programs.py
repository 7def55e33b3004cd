"""What it costs to start `sh -c true` in an open cell, beside no sandbox and bubblewrap."""

import os
import subprocess
from collections.abc import Callable

from padded_cell import Cell
from timing import expect, interleave, timed

ROUNDS, CALLS = 40, 25
ARGV = ["sh", "-c", "true"]
SYSTEM = [path for path in ("/usr", "/bin", "/lib", "/lib64", "/etc/ld.so.cache") if os.path.exists(path)]
BUBBLEWRAP = ["bwrap", "--unshare-all", "--die-with-parent", "--dev", "/dev", "--tmpfs", "/tmp"]
BUBBLEWRAP += [word for path in SYSTEM for word in ("--ro-bind", path, path)]


def main() -> None:
    # A long search of PATH would flatter the cell.
    os.environ["PATH"] = "/usr/bin:/bin"
    with Cell(ok_programs=["sh"]) as cell:
        cell.r_exec("import subprocess")
        starts: dict[str, Callable[[], object]] = {
            "Unconfined": lambda: subprocess.run(ARGV).returncode,
            "`subprocess.run` in a cell": lambda: cell.r_eval(f"subprocess.run({ARGV}).returncode"),
            "`run_command`": lambda: cell.run_command(ARGV).exit_code,
            "bubblewrap": lambda: subprocess.run(BUBBLEWRAP + ARGV).returncode,
        }
        for start in starts.values():
            expect(start(), 0)
        figures = interleave({name: timed(start, CALLS) for name, start in starts.items()}, ROUNDS)
    print("| `sh -c true` | Median | Over unconfined | Over bubblewrap |\n" + "| --- " * 4 + "|")
    for name, figure in figures.items():
        ratios = (figure.median / figures[other].median for other in ("Unconfined", "bubblewrap"))
        print(f"| {name} | {figure.median * 1000:.2f} ms |", *(f"{ratio:.2f} |" for ratio in ratios))


if __name__ == "__main__":
    main()
