"""Runs tests of CPython's own `test` package, and prints what became of each as JSON.

Arguments: a module, a pattern for the tests to leave out, and optionally the only tests to run.
"""

import importlib
import json
import os
import re
import sys
import unittest

from test import support


def flatten(suite):
    for test in suite:
        yield from flatten(test) if isinstance(test, unittest.TestSuite) else [test]


def main(module, left_out, *only):
    support.use_resources, support.verbose = [], 0
    report = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    if module == "test_sqlite3" and sys.version_info < (3, 11):
        module = "test_sqlite"
    found = flatten(unittest.defaultTestLoader.loadTestsFromModule(importlib.import_module(f"test.{module}")))
    tests = [test for test in found if not re.search(left_out, test.id()) and (not only or test.id() in only)]
    verdicts = {test.id(): ["passed", ""] for test in tests}
    result = unittest.TestResult()
    unittest.TestSuite(tests).run(result)
    for verdict, entries in (("skipped", result.skipped), ("failed", result.errors + result.failures)):
        for test, why in entries:
            name = getattr(test, "test_case", test).id()
            # A class or module that could not be set up takes its tests with it.
            owner = re.fullmatch(r"setUp\w+ \((.*)\)", name)
            for each in [each for each in verdicts if each.startswith(owner[1] + ".")] if owner else [name]:
                verdicts[each] = [verdict, why]
    with report:
        json.dump(verdicts, report)


main(*sys.argv[1:])
