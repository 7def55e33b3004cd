"""Loads `/run_code` as a trainer would, with the shipped policy, and checks every answer.

Usage: python3 bench/run_code.py target/release/supervisor [SECONDS]
Exits with 1 on any answer but 200, on a mixed-up result, or on a timeout that the program had not earned.
"""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path

from serve import time_serve

POLICY = Path(__file__).parents[1] / "examples/sandbox-fusion.toml"
TIMEOUT = 1
ANSWER = "print(int(input()) + {number})"
# Of every 200 programs, the first few are of these kinds.
KINDS = {
    "endless": "while True: pass",
    "asleep": "import time; time.sleep(60)",
    # It needs 70% of its time, which on a busy server takes several times as long.
    "slow": f"import time\nwhile time.process_time() < {0.7 * TIMEOUT}: pass\n{ANSWER}",
    "greedy": "hoard = [bytes([n]) * 2**20 for n in range(200)]",
    "raising": "raise ValueError({number})",
}


def kind_of(number: int) -> str:
    return [*KINDS, "quick"][min(number % 200, len(KINDS))]


def job(number: int) -> bytes:
    code = KINDS.get(kind_of(number), ANSWER).format(number=number)
    memory = 64 if kind_of(number) == "greedy" else 1024
    fields = {"code": code, "stdin": str(number), "run_timeout": TIMEOUT, "memory_limit_MB": memory}
    return json.dumps({"language": "python", "compile_timeout": 10, "files": {}, **fields}).encode()


def judge(number: int, answer: bytes) -> str:
    whole, kind = json.loads(answer), kind_of(number)
    if not (run := whole["run_result"]):
        return "error"
    if run["status"] == "TimeLimitExceeded":
        return "right" if kind in ("endless", "asleep") else "falsely timed out"
    if kind in ("quick", "slow"):
        is_right = (whole["status"], run["stdout"]) == ("Success", f"{2 * number}\n")
    else:
        sign = {"greedy": "emory", "raising": f"ValueError: {number}\n"}.get(kind)
        is_right = whole["status"] == "Failed" and sign is not None and sign in run["stderr"]
    return "right" if is_right else "mixed up"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("supervisor")
    parser.add_argument("seconds", type=float, nargs="?", default=60)
    parser.add_argument("--clients", type=int, default=128)
    options = parser.parse_args()
    command = [options.supervisor, "serve", "--config", str(POLICY), "--python", sys.executable]
    tally, elapsed = time_serve(command, b"/run_code", job, options.clients, options.seconds)
    findings = Counter(judge(number, answer) for number, answer in tally.answers)
    slow = [json.loads(answer)["run_result"] for number, answer in tally.answers if kind_of(number) == "slow"]
    stretched = sum(run["execution_time"] > TIMEOUT for run in slow if run)
    print(
        f"{options.clients} clients, {elapsed:.0f} s, statuses {dict(tally.statuses)}, "
        f"answers {dict(findings)}, longest wait {max(tally.latencies):.1f} s\n"
        f"{stretched} of {len(slow)} slow programs took longer than their timeout, for want of a core"
    )
    return 0 if set(tally.statuses) == {200} and set(findings) == {"right"} else 1


if __name__ == "__main__":
    sys.exit(main())
