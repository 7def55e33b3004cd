"""Has the embedded engine compile every file that this CPython compiles, beneath some folders.

usage: compare_compilers.py SUPERVISOR FOLDER...
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

# CPython's tests of two forms that docs/engines.md lists.
KNOWN = ("/test/test_patma.py ", "/test/test_super.py ")


def is_valid(path: Path) -> bool:
    try:
        compile(path.read_bytes(), path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return False
    return True


def main(supervisor: str, *folders: str) -> int:
    warnings.simplefilter("ignore")
    roots = [Path(folder).absolute() for folder in folders]
    left = sorted(str(path) for root in roots for path in root.rglob("*.py") if is_valid(path))
    grants = ", ".join(f"{{path = {json.dumps(str(root))}}}" for root in roots)
    settings = [f"files=[{grants}]", "limits.cpu=1h", "limits.wall=2h", "limits.memory=4GiB"]
    command = [supervisor, *(f"--set={setting}" for setting in settings)]
    total, faults = len(left), []
    while left:
        script = Path(__file__).with_name("compile_all.py")
        done = subprocess.run([*command, script], input="\n".join(left), capture_output=True, text=True)
        lines = done.stdout.splitlines()
        faults += [line for line in lines if line.startswith("refused")]
        tried = max(1, sum(line.startswith("compiling") for line in lines))
        if done.returncode:
            faults.append(f"died of {left[tried - 1]}: {done.stderr}")
        left = left[tried:]
    print(*faults, f"{total - len(faults)} of {total} files compile", sep="\n")
    return 0 if total and all(any(known in fault for known in KNOWN) for fault in faults) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
