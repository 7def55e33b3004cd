"""The tests' cell: it finds the tests and runs them in order.

If a test ends either cell, the host starts both again, and this goes on with the next one.
"""

from __future__ import annotations

import sys

from ..library import policy, sources
from . import (
    assertions,
    elsewhere,
    folder,
    foreign,
    imports,
    listings,
    loading,
    outline,
    patches,
    peer,
    reach,
    report,
    settings,
    subclasses,
)
from .outline import Outline
from .peer import say

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_OF_PYTEST = ("setup_", "teardown_")
_NO_TESTS = "has no test: use `assert`, functions whose names start with `test`, or `unittest.TestCase`"


def run_apart() -> None:
    _run_suite(is_apart=True)


def run_together(code: str, file: str | None) -> None:
    loading.install(code, file)
    sys.meta_path.insert(0, loading.Finder(lambda: say("import")))
    _run_suite(is_apart=False)


def _keep_apart(tests: dict[str, Any], found: Outline, paths: list[str]) -> None:
    def prepare_libraries() -> None:
        imports.before_library = lambda: None
        foreign.install(tests, found.mentioned)
        listings.install()
        settings.install()
        elsewhere.install()
        patches.install()

    report.note_unseen(found.mentioned)
    folder.install(paths)
    reach.install(tests, found)
    assertions.install()
    subclasses.install(tests, found.mentioned)
    # Tests that have no library can neither load, seed nor patch anything, and are often over in a
    # millisecond.
    imports.before_library = prepare_libraries
    if found.has_imports or not found.mentioned.isdisjoint(("__import__", "__builtins__", "exec", "eval")):
        prepare_libraries()


def _run_suite(is_apart: bool) -> None:
    source, done, fatal, paths = say("start")
    module = imports.TestsModule("tests")
    imports.install(vars(module), paths, is_apart)
    # They have no file, so that nothing which the solution is lent can read them there.
    report.lines = sources.lines(source)
    sources.remember(report.file, source)
    try:
        found = Outline(source, report.file, peer.modules)
    except (SyntaxError, ValueError) as error:
        return _refuse(f"{type(error).__name__}: {error}")
    if is_apart:
        _keep_apart(vars(module), found, paths)
    elif "__file__" in found.mentioned:
        _save(source)
    try:
        _Run(module, source, found, done).run(fatal)
    except BaseException as error:
        say("fail", *report.judge(error))


def _save(source: str) -> None:
    """Tests use their own file as a sample."""
    try:
        with open(report.file, "x", encoding="utf-8") as file:
            file.write(source)
    except (FileExistsError, PermissionError):
        return


def _refuse(why: str) -> None:
    say("refuse", why)


class _Run:
    def __init__(self, module: Any, source: str, found: Outline, done: int) -> None:
        self.module, self.source, self.found, self.done = module, source, found, done
        self.statements = [name for name, _ in found.steps if name]
        # Tests that are only statements are a script.
        module.__name__ = "tests" if found.defined else "__main__"
        sys.modules[module.__name__] = sys.modules["__main__"] = module
        vars(module).update(
            {
                "__file__": report.file,
                "__builtins__": policy.program_builtins,
                outline.START: assertions.start,
                outline.LEFT: assertions.left,
                outline.RIGHT: assertions.right,
                outline.DONE: assertions.done,
                outline.STAR: lambda name, _: imports.import_all(
                    name, found.mentioned | found.patched_names(), found.is_read
                ),
                outline.SET: patches.watch,
            }
        )

    def run(self, fatal: list[int]) -> None:
        # If the solution cannot even be imported, these are the tests that it has failed.
        say("plan", self.statements + self.found.defined, False)
        self._run_statements(fatal)
        own = {name: value for name, value in vars(self.module).items() if not imports.is_solutions(value)}
        functions, classes = self._functions(own), self._classes(own)
        methods = [(name, value) for kind in classes if not _is_case(kind) for name, value in _methods(kind)]
        needs_pytest = any(name.startswith(_OF_PYTEST) for name in [*own, *(name for name, _ in methods)])
        needs_pytest |= any(_takes_more(test, 0) for _, test in functions)
        needs_pytest |= any(_takes_more(test, 1) for name, test in methods if name.startswith("test"))
        if (functions or classes) and (needs_pytest or "pytest" in self.found.mentioned):
            return self._run_with_pytest()
        self._run_alone(functions, classes)

    def _run_statements(self, fatal: list[int]) -> None:
        """Those that have a verdict run again, for what later ones may need of them."""
        namespace, number = vars(self.module), 0
        for name, code in self.found.steps:
            if not name:
                exec(code, namespace)
                imports.add_submodules(self.source)
                continue
            if number not in fatal:
                report.run(number, lambda: _run_statement(code, namespace))  # noqa: B023
            number += 1

    def _functions(self, own: dict[str, Any]) -> list[tuple[str, Any]]:
        tests = [(name, test) for name, test in own.items() if name.startswith("test") and callable(test)]
        return [
            (name, test) for name, test in tests if name not in self.found.helpers and not _is_class(test)
        ]

    def _classes(self, own: dict[str, Any]) -> list[Any]:
        classes = [
            kind for kind in own.values() if _is_class(kind) and kind.__module__ == self.module.__name__
        ]
        mixins = {base for kind in classes if _is_case(kind) for base in kind.__mro__}
        return [
            kind
            for kind in dict.fromkeys(classes)
            if _is_case(kind) or kind.__name__.startswith("Test") and kind not in mixins
        ]

    def _plan(self, names: list[str]) -> list[int | None]:
        """Gives each test's number, or `None` if it has its verdict."""
        if not self.statements + names:
            _refuse(_NO_TESTS)
        say("plan", self.statements + names, True)
        first = len(self.statements)
        return [number if number >= self.done else None for number in range(first, first + len(names))]

    def _run_with_pytest(self) -> None:
        imports.before_library()
        try:
            from . import with_pytest
        except ImportError as error:
            return _refuse(f"fixtures and set-up functions need pytest, on CPython: {error}")
        with_pytest.run(self.module, self.found.helpers, self._plan)

    def _run_alone(self, functions: list[tuple[str, Any]], classes: list[Any]) -> None:
        tests, cases = list(functions), []
        for kind in classes:
            if _is_case(kind):
                from . import with_unittest

                cases += with_unittest.cases_of(kind)
            else:
                names = [name for name, _ in _methods(kind) if name.startswith("test")]
                tests += [(f"{kind.__name__}.{name}", _on_new(kind, name)) for name in names]
        numbers = self._plan([name for name, _ in tests + cases])
        for number, (_, test) in zip(numbers, tests, strict=False):
            if number is not None:
                report.run(number, lambda: report.finish(test()))  # noqa: B023
        if cases:
            numbered = zip(numbers[len(tests) :], cases, strict=True)
            with_unittest.run([(number, case) for number, (_, case) in numbered if number is not None])


def _run_statement(code: Any, namespace: dict[str, Any]) -> None:
    try:
        exec(code, namespace)
    except SystemExit as error:
        # A script may end in `sys.exit(failures)`.
        if error.code or not report.is_own(error):
            raise


def _is_class(value: object) -> bool:
    return issubclass(type(value), type)


def _is_case(kind: type) -> bool:
    return issubclass(kind, getattr(sys.modules.get("unittest"), "TestCase", ()))


def _methods(kind: type) -> list[tuple[str, Any]]:
    names = dict.fromkeys(name for base in reversed(kind.__mro__[:-1]) for name in vars(base))
    return [(name, getattr(kind, name)) for name in names if callable(getattr(kind, name, None))]


def _takes_more(test: Any, given: int) -> bool:
    code = getattr(test, "__code__", None)
    return code is not None and code.co_argcount - len(test.__defaults__ or ()) > given


def _on_new(kind: type, name: str) -> Callable[[], object]:
    return lambda: getattr(kind(), name)()
