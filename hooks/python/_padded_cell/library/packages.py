"""Changes to the few popular packages that need what a cell lacks, and have no setting to do without."""

from __future__ import annotations

import io
import os
import sys

from . import figures, policy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def _loky(module: Any) -> None:
    # It would ask `lscpu`, and warn.
    module.physical_cores_cache = os.cpu_count()


def _pytest(module: Any) -> None:
    """RustPython would put all of a test module on line 1, for pytest compiles it from a tree."""
    if sys.implementation.name == "cpython":
        return
    from ..language.lines import compile_tree

    def compile_rewritten(tree: Any, filename: str, mode: str, **_: object) -> object:
        # The way leads through text, which cannot spell the names that pytest has added.
        for node in module.ast.walk(tree):
            for field in ("id", "asname"):
                if str(getattr(node, field, "")).startswith("@"):
                    setattr(node, field, "_pytest_" + getattr(node, field)[1:])
        return compile_tree(tree, filename, mode)

    module.compile = compile_rewritten


def _plotly(module: Any) -> None:
    """It would open a browser, and gives a notebook its data only if it finds IPython."""
    if not os.environ.get("PLOTLY_RENDERER"):
        module.renderers.default = "plotly_mimetype"

    def show(fig: Any, *_: object, **__: object) -> None:
        figure = __import__("plotly.graph_objects").graph_objects.Figure(fig)
        if policy.is_notebook:
            from .displays import display

            display(figure)
        figures.save("html", figure.to_html(include_plotlyjs="cdn").encode())

    module.show = show


def _afm(module: Any) -> None:
    """Each cell makes its own font cache, and most of that time would go on metrics that it does not hold."""
    real = module.AFM.__init__

    def read_header(font: Any, fh: Any) -> None:
        if sys._getframe(1).f_globals.get("__name__") == "matplotlib.font_manager":
            font._source = io.BytesIO(fh.read())
            font._header = module._parse_header(font._source)
        else:
            real(font, fh)

    def read_rest(font: Any, name: str) -> Any:
        if source := vars(font).pop("_source", None):
            source.seek(0)
            real(font, source)
        return object.__getattribute__(font, name)

    if hasattr(module, "_parse_header"):
        module.AFM.__init__, module.AFM.__getattr__ = read_header, read_rest


def _ipython(module: Any) -> None:
    from .displays import display

    real = module.display
    module.display = lambda *args, **named: (display if policy.is_notebook else real)(*args, **named)


AFTER_IMPORT: dict[str, Callable[[Any], None]] = {
    "IPython.core.display_functions": _ipython,
    "_pytest.assertion.rewrite": _pytest,
    "joblib.externals.loky.backend.context": _loky,
    "matplotlib._afm": _afm,
    "matplotlib.pyplot": figures.adopt,
    "plotly.io._renderers": _plotly,
}
