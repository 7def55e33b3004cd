"""Runs typical tasks with popular packages in cells and unconfined, and compares the two.

usage: compare_packages.py SUPERVISOR PYTHON ENGINE TASKS [PART OF A TITLE]
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

# Large packages load slowly on a busy machine, and on the embedded engine. All else is the default policy.
PATIENT = ["--set", "limits.cpu=5m", "--set", "limits.wall=10m"]


def run(command: list[str], source: str) -> subprocess.CompletedProcess[str]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "task.py").write_text(source)
        environment = {"HOME": folder, "LANG": "C.UTF-8", "TZ": "UTC", "PATH": "/usr/bin:/bin"}
        return subprocess.run(
            [*command, "task.py"],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )


def faults(in_cell: list[str], python: str, source: str) -> list[str]:
    plain, confined = run([python], source), run(in_cell, source)
    if plain.returncode or not plain.stdout:
        return [f"it fails unconfined: {plain.stderr}"]
    if not confined.stdout:
        return [f"the command failed: {confined.stderr}"]
    outcome = json.loads(confined.stdout)
    wanted: dict[str, object] = {
        "status": "ok",
        "error": None,
        "stdout": plain.stdout,
        "stderr": "",
        "refused": [],
    }
    return [
        f"{key}: {outcome[key]!r}, not {value!r}" for key, value in wanted.items() if outcome[key] != value
    ]


def main(supervisor: str, python: str, engine: str, tasks: str, part: str = "") -> int:
    in_cell = [supervisor, "--python", python, "--engine", engine, "--json", *PATIENT]
    if engine == "rustpython":
        packages = run([python], "import site; print(site.getsitepackages()[0])").stdout.strip()
        in_cell += ["--set", f"ok_path={json.dumps([packages])}"]
    results = []
    for task in ("\n" + Path(tasks).read_text()).split("\n## ")[1:]:
        title, _, source = task.partition("\n")
        if part in title:
            results.append(faults(in_cell, python, source + "\n"))
            print("FAILED" if results[-1] else "ok    ", title, flush=True)
            print("".join(f"    {fault}\n" for fault in results[-1]), end="")
    print(f"{results.count([])} of {len(results)} tasks are right on {engine}")
    return 0 if results and not any(results) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
