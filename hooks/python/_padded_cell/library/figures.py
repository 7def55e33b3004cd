"""Matplotlib without a screen: a figure that is shown or left open becomes a file, or a display too."""

from __future__ import annotations

import io
import os
import sys

from ..talk import bastions
from ..talk.channel import DISPLAY
from . import policy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Whether the host collects the current run's files. `None` outside a run.
are_wanted: bool | None = None
# Tests look at a figure after the solution has shown it.
stay_open = False
# The files of figures that were shown outside a run, where there is no outcome to hold them.
_unreported: list[str] = []


def start_run() -> None:
    while are_wanted and _unreported:
        try:
            # An outcome holds the files that its own run has written.
            path = _unreported.pop()
            with open(path, "rb") as file:
                content = file.read()
            with open(path, "wb") as file:
                file.write(content)
        except OSError:
            continue


def show(figure: Any, even_if_shown: bool = True) -> None:
    if are_wanted is False and not policy.is_notebook:
        return
    try:
        figure.savefig(buffer := io.BytesIO(), format="png")
    except Exception as error:
        print(f"{figure!r} was not drawn: {error}", file=sys.stderr)
        return
    png = buffer.getvalue()
    if even_if_shown or vars(figure).get("_shown_as") != hash(png):
        figure._shown_as = hash(png)
        save("png", png)
        if policy.is_notebook:
            bastions.ask_host(DISPLAY, 0, {"text/plain": repr(figure), "image/png": png})


def save(suffix: str, content: bytes) -> None:
    if are_wanted is False:
        return
    number = 1
    while os.path.lexists(path := f"/tmp/figure-{number}.{suffix}"):
        number += 1
    try:
        with open(path, "wb") as file:
            file.write(content)
    except OSError as error:
        if not policy.is_notebook:
            print(f"{path} was not saved: {error}", file=sys.stderr)
    if are_wanted is None:
        _unreported.append(path)


def _open_figures(pyplot: Any) -> list[Any]:
    managers = pyplot._pylab_helpers.Gcf.get_all_fig_managers()
    return [manager.canvas.figure for manager in sorted(managers, key=lambda manager: manager.num)]


def show_open() -> None:
    """Closes them too, as their windows would be closed, so that the next plot starts a new figure."""
    if (pyplot := sys.modules.get("matplotlib.pyplot")) is not None:
        for figure in _open_figures(pyplot):
            show(figure, even_if_shown=False)
        pyplot.close("all")


def adopt(pyplot: Any) -> None:
    from functools import wraps

    real_savefig = pyplot.savefig
    shown: list[Any] = []

    @wraps(pyplot.show)
    def show_all(*args: Any, **named: Any) -> None:
        # Each frame of an animation calls `pause`, and only the last is kept.
        if stay_open or not pyplot.get_fignums() or sys._getframe(1).f_globals is vars(pyplot):
            return
        if named.get("block") is False:
            for figure in _open_figures(pyplot):
                show(figure, even_if_shown=False)
        else:
            shown[:] = [pyplot.gcf()]
            show_open()

    @wraps(real_savefig)
    def savefig(*args: Any, **named: Any) -> Any:
        # Without a screen `python` leaves the figure open, and programs save it after showing it.
        save = shown[0].savefig if shown and not pyplot.get_fignums() else real_savefig
        return save(*args, **named)

    pyplot.show, pyplot.savefig = show_all, savefig
    pyplot.Figure.show = wraps(pyplot.Figure.show)(lambda figure, warn=True: show(figure))
