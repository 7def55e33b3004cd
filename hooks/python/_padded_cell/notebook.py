"""What a notebook's run does around the code: it displays the last value, and waits for the run's threads."""

from __future__ import annotations

from .library import policy, threads
from .library.displays import display

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


def run(execute: Callable[[], object], is_hidden: Callable[[], bool]) -> object:
    if "display" not in policy.nok_builtin_names:
        policy.program_builtins.setdefault("display", display)
    earlier = threads.start_run()
    try:
        value = execute()
    except (Exception, SystemExit):
        threads.wait_for_new(earlier)
        raise
    threads.wait_for_new(earlier)
    if value is None or is_hidden():
        return None
    policy.program_builtins["_"] = value
    display(value)
    return value
