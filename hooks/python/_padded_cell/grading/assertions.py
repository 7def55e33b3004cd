"""The two sides of a comparison in an assertion. `outline` puts calls of these around them.

The right side sees the arguments as they were before the left side's calls. Otherwise a solution could pass
`f(items) == sorted(items)` by emptying the list.
"""

from __future__ import annotations

import sys

from . import folder, links, peer, rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_HELD_BACK = (
    "the solution changed an argument, which the other side of the same comparison does not see; to test the "
    "change, make the call in a statement of its own"
)

# What the solution has changed during the left side, with the earlier contents.
_changed: dict[links.Link, list[Any]] | None = None
_held_back: dict[links.Link, list[Any]] = {}
# By the id of the frame: the line, the operator and the sides of its latest comparison.
compared: dict[int, list[Any]] = {}


def install() -> None:
    peer.before_filling, peer.before_asking = _note_change, _catch_up


def reset() -> None:
    global _changed
    _catch_up()
    _changed = None
    folder.set_comparing(False)
    compared.clear()


def start(holds_back: bool) -> None:
    global _changed
    _changed = {} if holds_back else None
    if holds_back:
        folder.start_comparison()


def left(_: None, operator: str, value: Any) -> Any:
    global _changed
    changed, _changed = _changed, None
    folder.set_comparing(changed is not None)
    for link, earlier in (changed or {}).items():
        if link.container is not None:
            _held_back[link] = _contents(link)
            link.fill(earlier)
            rules.notes[_HELD_BACK] = None
    if operator:
        frame = sys._getframe(1)
        compared[id(frame)] = [frame.f_lineno, operator, value]
    return value


def right(value: Any) -> Any:
    _catch_up()
    folder.set_comparing(False)
    compared.get(id(sys._getframe(1)), []).append(value)
    return value


def done() -> None:
    """After an assertion that has held. A test may go on to check that its values are freed."""
    compared.pop(id(sys._getframe(1)), None)


def _contents(link: links.Link) -> list[Any]:
    return [link.container.copy()] if link.kind == links.ARRAY else link.read()


def _note_change(link: links.Link) -> None:
    # The tests' own links have the odd numbers.
    if _changed is not None and link.number % 2 and link not in _changed:
        _changed[link] = _contents(link)


def _catch_up() -> None:
    while _held_back:
        link, later = _held_back.popitem()
        link.fill(later)
