"""Functions of libraries that the tests call about something which is in the solution's cell."""

from __future__ import annotations

import sys

from ..library import sources
from . import folder, names, peer, standins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# A function of pyplot's that mentions one of these works on the current figure.
_OF_FIGURES = frozenset(("gca", "gcf", "gci", "figure", "_pylab_helpers"))


def install() -> None:
    names.when_loaded("matplotlib.pyplot", _share_figures)
    names.when_loaded("inspect", _share_sources)
    names.when_loaded("typing", _share_hints)


def _share_figures(pyplot: Any) -> None:
    def forwarding(name: str, real: Any) -> Any:
        def forward(*args: object, **named: object) -> object:
            # A library that the tests draw with needs the real objects, and so keeps figures of its own.
            caller = str(sys._getframe(1).f_globals.get("__name__")).partition(".")[0]
            is_here = caller not in (*names.OWN_MODULES, *names.FRAMEWORKS)
            if is_here or any(issubclass(type(each), artist) for each in (*args, *named.values())):
                return real(*args, **named)
            return peer.ask("library", pyplot.__name__, name, tuple(named.items()), *args)

        return names.in_place_of(real, forward)

    artist = sys.modules["matplotlib.artist"].Artist
    for name, function in list(vars(pyplot).items()):
        if type(function) is type(install) and name[:1] != "_":
            if _OF_FIGURES.intersection(sys.modules["inspect"].unwrap(function).__code__.co_names):
                setattr(pyplot, name, forwarding(name, function))


def _share_sources(inspect: Any) -> None:
    def getsourcelines(object: object) -> Any:
        if not standins.is_stand_in(object):
            return real(object)
        # The solution says only where to look, for the tests may be judging the text.
        path, line = peer.ask("place", object)
        if type(path) is not str or path not in folder.given or type(line) is not int:
            raise OSError("could not get source code")
        lines = sources.lines(sources.decode(folder.content(path), path).removesuffix("\n"))
        if id(object) in standins.fixed:
            return lines, 0
        block = inspect.getblock(lines[max(line, 1) - 1 :])
        if not any(word in text for text in block for word in ("def ", "class ", "lambda")):
            raise OSError("could not get source code")
        return block, line

    real = inspect.getsourcelines
    inspect.getsourcelines = names.in_place_of(real, getsourcelines)


def _share_hints(typing: Any) -> None:
    def get_type_hints(obj: object, *args: object, **named: object) -> object:
        # An annotation in quotes is code.
        if standins.is_stand_in(obj):
            return peer.ask("library", "typing", "get_type_hints", tuple(named.items()), obj)
        return real(obj, *args, **named)

    real = typing.get_type_hints
    typing.get_type_hints = names.in_place_of(real, get_type_hints)
