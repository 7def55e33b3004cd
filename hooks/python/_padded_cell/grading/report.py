"""Tells the host which tests there are, and how each has ended."""

from __future__ import annotations

import sys

from . import assertions, crossing, folder, peer, rules
from .peer import say

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Verdict = tuple[str, str | None]

PASSED: Verdict = ("passed", None)
_MAX_REPR = 200
# By the names that tests use to look for it.
_STAYS_BEHIND = {
    "its warnings": "assertWarns assertWarnsRegex warns catch_warnings simplefilter filterwarnings recwarn",
    "its log records": "assertLogs assertNoLogs caplog addHandler",
    "its seeds and draws of random numbers": "getstate get_state",
    "its changes to the environment or the working folder": "environ getenv getcwd cwd",
}
_NO_IMPORT = "the tests have the solution's names only after `from solution import ...`"

file = f"{folder.HOME}/tests.py"
lines: list[str] = []
# What stays in the solution's cell and these tests may look for.
unseen: list[str] = []
_next = 0


def note_unseen(mentioned: set[str]) -> None:
    unseen[:] = [thing for thing, words in _STAYS_BEHIND.items() if not mentioned.isdisjoint(words.split())]


def begin(number: int | None = None) -> None:
    global _next
    _next = _next if number is None else number
    assertions.reset()
    rules.start_test()
    say("begin", _next)
    _next += 1


def end(verdict: Verdict) -> None:
    try:
        peer.catch_up()
    except Exception as error:
        verdict = judge(error)
    if verdict == PASSED and rules.is_out_of_step:
        verdict = "error", "; ".join(rules.notes)
    # The host runs a test again beside the solution if it has failed, or if it has passed with a suspect.
    suspects = [*unseen, *rules.doubts]
    if verdict != PASSED:
        suspects += [f"the real {name} object" for name in list(rules.stood_in_for)[-3:]]
    rules.doubts.clear()
    say("end", *verdict, ", ".join(suspects))


def run(number: int, test: Callable[[], object]) -> None:
    begin(number)
    try:
        test()
    except BaseException as error:
        end(judge(error))
    else:
        end(PASSED)


def finish(result: Any) -> None:
    """Takes what a test function has returned, which would otherwise pass whatever it is."""
    if type(result).__name__ == "coroutine":
        import asyncio

        result = asyncio.run(result)
    if result is False:
        raise AssertionError("the test returned False")
    if type(result).__name__ in ("generator", "async_generator"):
        raise TypeError("a test cannot have `yield`")


def is_own(error: BaseException) -> bool:
    """Whether the solution has had no hand in it."""
    return id(error) not in crossing.lent and id(error) not in crossing.places and not _theirs(error)


def _theirs(error: BaseException) -> list[crossing.Place]:
    """The lines of the solution's own that the exception has passed."""
    passed = crossing.places.get(id(error)) or crossing.places_of(error)
    # The engine may be installed beneath the host's `/tmp`.
    others = (file, *(f"{path}/" for path in sys.path if path not in ("", folder.HOME)))
    return [at for at in passed if at[0].startswith(("/tmp/", "solution")) and not at[0].startswith(others)]


def judge(error: BaseException) -> Verdict:
    if is_own(error) and isinstance(error, getattr(sys.modules.get("unittest"), "SkipTest", ())):
        return "skipped", _shown(str, error)
    # The second is pytest's.
    is_failure = isinstance(error, AssertionError) or type(error).__name__ == "Failed"
    is_failure &= id(error) not in crossing.places
    text = _shown(str, error, 500)
    parts = [_comparison(error), text] if is_failure else [type(error).__name__, text]
    message = ": ".join(filter(None, parts)) or "the assertion failed"
    notes = list(rules.notes)
    notes += [_NO_IMPORT] * (isinstance(error, NameError) and is_own(error) and "solution" not in sys.modules)
    return "failed" if is_failure else "error", "; ".join([message + _where(error), *notes])


def _shown(show: Callable[[object], str], value: object, most: int = _MAX_REPR) -> str:
    try:
        text = " ".join(filter(None, show(value)[: most + 1].splitlines()))
    except BaseException:
        return f"<{type(value).__name__} object>"
    return text if len(text) <= most else text[:most] + "..."


def _comparison(error: BaseException) -> str:
    entry: Any = error.__traceback__
    while entry and entry.tb_next:
        entry = entry.tb_next
    line, operator, *sides = assertions.compared.get(id(entry and entry.tb_frame), (0, ""))
    if not operator or len(sides) != 2 or not _is_same_statement(line, entry.tb_lineno):
        return ""
    return f"assert {_shown(repr, sides[0])} {operator} {_shown(repr, sides[1])}"


def _is_same_statement(compared: int, raised: int) -> bool:
    between = lines[min(compared, raised) : max(compared, raised)]
    return not any(line.lstrip().startswith(("assert", "raise")) for line in between)


def _where(error: BaseException) -> str:
    """The last line of the solution's own that the exception passed, and the last of the tests'."""
    here = crossing.places_of(error)
    places = [f"{path.removeprefix('/tmp/')[:100]} line {line}" for path, line, _ in _theirs(error)[-1:]]
    for _, line, _ in [place for place in here if place[0] == file][-1:]:
        places.append(f"tests line {line}: {_shown(str, ''.join(lines[line - 1 : line]).strip())}")
    return f" ({', from '.join(places)})" if places else ""
