"""Matplotlib without a screen: a figure that is shown, or left open, becomes a file."""

from __future__ import annotations

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Whether the host collects the current run's files. Outside a run, figures stay open for the next one.
are_wanted: bool | None = None


def save_open() -> None:
    if (pyplot := sys.modules.get("matplotlib.pyplot")) is None:
        return
    number = 0
    for figure in map(pyplot.figure, pyplot.get_fignums()):
        while os.path.lexists(path := f"/tmp/figure-{(number := number + 1)}.png"):
            pass
        try:
            figure.savefig(path, format="png")
        except Exception as error:
            print(f"{path} was not saved: {error}", file=sys.stderr)
    pyplot.close("all")


def adopt(pyplot: Any) -> None:
    """`show` closes the figures, as their windows would, so that the next plot starts a new one."""
    from functools import wraps

    real_show, real_savefig = pyplot.show, pyplot.savefig
    shown: list[Any] = []

    @wraps(real_show)
    def show(*args: Any, **named: Any) -> None:
        # An animation does not wait, and goes on drawing in the same figure.
        if named.get("block") is False or are_wanted is None or not pyplot.get_fignums():
            return
        shown[:] = [pyplot.gcf()]
        if are_wanted:
            save_open()
        pyplot.close("all")

    @wraps(real_savefig)
    def savefig(*args: Any, **named: Any) -> Any:
        # Without a screen `python` leaves the figure open, and programs save it after showing it.
        save = shown[0].savefig if shown and not pyplot.get_fignums() else real_savefig
        return save(*args, **named)

    pyplot.show, pyplot.savefig = show, savefig
