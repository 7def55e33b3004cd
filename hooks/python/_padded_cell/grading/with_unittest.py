"""Runs `unittest`'s cases."""

from __future__ import annotations

import unittest
from collections.abc import Iterator
from typing import Any

from . import report


def cases_of(kind: type[unittest.TestCase]) -> list[tuple[str, unittest.TestCase]]:
    names = unittest.defaultTestLoader.getTestCaseNames(kind) or ["runTest"] * hasattr(kind, "runTest")
    return [(f"{kind.__name__}.{name}", kind(name)) for name in names]


class _Result(unittest.TestResult):
    # Of the current test, or of its class's set-up if it has not started.
    verdict: report.Verdict | None = None

    def _note(self, verdict: report.Verdict) -> None:
        if self.verdict is None or self.verdict[0] in ("passed", "skipped") and verdict != report.PASSED:
            self.verdict = verdict

    def addSuccess(self, test: object) -> None:
        self._note(report.PASSED)

    def addError(self, test: object, err: Any) -> None:
        self._note(report.judge(err[1]))

    addFailure = addError

    def addSubTest(self, test: object, subtest: Any, err: Any) -> None:
        if err:
            word, message = report.judge(err[1])
            self._note((word, f"{subtest.id().partition(' ')[2]} {message}"))

    def addSkip(self, test: object, reason: str) -> None:
        self._note(("skipped", reason))

    def addExpectedFailure(self, test: object, err: object) -> None:
        self._note(("skipped", "it failed, as was expected"))

    def addUnexpectedSuccess(self, test: object) -> None:
        self._note(("failed", "it was expected to fail"))


class _Suite(unittest.TestSuite):
    """Sets classes up and tears them down around its cases, and reports each as it goes."""

    def __init__(self, cases: list[tuple[int, unittest.TestCase]], result: _Result) -> None:
        super().__init__(case for _, case in cases)
        self.cases, self.result = cases, result

    def __iter__(self) -> Iterator[unittest.TestCase]:
        verdict: report.Verdict = ("error", "it did not run")
        for number, case in self.cases:
            report.begin(number)
            yield case
            # After a set-up that failed, the cases are passed over without a word.
            verdict = self.result.verdict or (
                verdict if verdict[0] != "passed" else ("error", "it did not run")
            )
            self.result.verdict = None
            report.end(verdict)


def run(cases: list[tuple[int, unittest.TestCase]]) -> None:
    _Suite(cases, result := _Result()).run(result)
    if result.verdict:
        raise RuntimeError(result.verdict[1])
