"""Has pytest collect and run the tests of a module that has been run already."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any

import pytest

from .. import RUNTIME
from . import folder, imports, report

# The job's files are not to configure it.
_OPTIONS = "-c /dev/null --noconftest --assert plain -s -p no:cacheprovider -p no:terminal"


class _Plugin:
    def __init__(
        self, module: object, helpers: set[str], plan: Callable[[list[str]], list[int | None]]
    ) -> None:
        self.module, self.helpers, self.plan = module, helpers, plan
        self.numbers: dict[object, int] = {}
        self.verdict = report.PASSED
        self.fault: str | None = None

    def pytest_pycollect_makemodule(self, module_path: Any, parent: Any) -> Any:
        collector = pytest.Module.from_parent(parent, path=module_path)
        collector.obj = self.module
        return collector

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makeitem(self, name: str, obj: object) -> list[object] | None:
        return [] if imports.is_solutions(obj) or name in self.helpers else None

    def pytest_collectreport(self, report: Any) -> None:
        if report.failed:
            self.fault = self.fault or report.longreprtext.strip().rpartition("\n")[2]

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        if not self.fault:
            names = [item.nodeid.partition("::")[2].replace("::", ".") for item in items]
            self.numbers = {item: n for item, n in zip(items, self.plan(names), strict=True) if n is not None}
            items[:] = self.numbers

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_protocol(self, item: object) -> Generator[None, Any, None]:
        report.begin(self.numbers[item])
        self.verdict = report.PASSED
        if broken := (yield).excinfo:
            self.verdict = report.judge(broken[1])
        report.end(self.verdict)

    @pytest.hookimpl(hookwrapper=True)
    def pytest_pyfunc_call(self, pyfuncitem: Any) -> Generator[None, Any, None]:
        test = pyfuncitem.obj
        pyfuncitem.obj = lambda **fixtures: _call(test, fixtures)
        yield
        pyfuncitem.obj = test

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, call: Any) -> Generator[None, Any, None]:
        made = (yield).get_result()
        if made.failed and self.verdict[0] in ("passed", "skipped"):
            self.verdict = _failure(call.excinfo and call.excinfo.value, made)
        elif made.skipped and self.verdict == report.PASSED:
            is_skip = isinstance(made.longrepr, tuple)
            self.verdict = "skipped", made.longrepr[2] if is_skip else "it failed, as was expected"


def _call(test: Callable[..., object], fixtures: dict[str, object]) -> None:
    try:
        report.finish(test(**fixtures))
    except KeyboardInterrupt as error:
        # pytest would pass over the tests that are left.
        raise RuntimeError("the test ended in KeyboardInterrupt") from error


def _failure(error: BaseException | None, made: Any) -> report.Verdict:
    if isinstance(error, pytest.FixtureLookupError):
        return "error", f"there is no fixture called {error.argname!r}"
    return report.judge(error) if error else ("failed", made.longreprtext)


def run(module: Any, helpers: set[str], plan: Callable[[list[str]], list[int | None]]) -> None:
    plugin = _Plugin(module, helpers, plan)
    # It would import a plugin that is named on `sys.path`, or an `__init__.py` beside its file. It never
    # reads that file.
    folder.leave_off_path()
    status = pytest.main([f"{RUNTIME}/boot.py", "--rootdir", RUNTIME, *_OPTIONS.split()], [plugin])
    if plugin.fault or status not in (0, 1, 5):
        raise RuntimeError(f"pytest stopped: {plugin.fault or getattr(status, 'name', status)}")
