"""Checks files, given in hexadecimal, as `supervisor check` does."""

import json
import sys

from _padded_cell.check import check

job = json.load(sys.stdin)
rules = {
    "restricted": False,
    "nok_builtin_names": [],
    "ok_modules": None,
    "ok_posix_names": None,
    "ok_sys_names": None,
    **job["rules"],
}


def refusal_of_import(name):
    allowed = rules["ok_modules"] is None or name.partition(".")[0] in rules["ok_modules"]
    return None if allowed else f"{name} is not in ok_modules"


rules["refusal_of_import"] = refusal_of_import
print(json.dumps([check(bytes.fromhex(source), "program.py", rules) for source in job["sources"]]))
