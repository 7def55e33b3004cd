"""`display`: an object in each form that it offers, by the methods that notebooks have agreed on."""

from __future__ import annotations

import sys

from ..talk import bastions
from ..talk.channel import DISPLAY
from . import figures, policy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_METHODS = {
    "text/html": "_repr_html_",
    "text/markdown": "_repr_markdown_",
    "text/latex": "_repr_latex_",
    "image/svg+xml": "_repr_svg_",
    "image/png": "_repr_png_",
    "image/jpeg": "_repr_jpeg_",
    "application/pdf": "_repr_pdf_",
    "application/json": "_repr_json_",
}
_MAX_REPR = 100_000
_BINARY = ("image/png", "image/jpeg", "image/gif", "image/webp", "application/pdf")


def display(*objects: object, raw: bool = False, **_: object) -> None:
    """Shows each object. With `raw`, each is a dict from MIME type to content already."""
    for one in objects:
        if not policy.is_notebook:
            print(one)
        elif isinstance(one, getattr(sys.modules.get("matplotlib.figure"), "Figure", ())):
            figures.show(one)
        else:
            forms: Any = one if raw else _forms_of(one)
            forms = {kind: _content(kind, content) for kind, content in forms.items()}
            if not bastions.ask_host(DISPLAY, 0, forms):
                print(one)


def _forms_of(one: object) -> dict[str, object]:
    forms = dict(_ask(one, "_repr_mimebundle_", include=None, exclude=None) or {})
    for kind, method in _METHODS.items():
        # A second picture of the same thing would only use up `output`.
        if kind not in forms and not (kind == "image/jpeg" and "image/png" in forms):
            forms[kind] = _ask(one, method)
    forms = {kind: content for kind, content in forms.items() if content is not None}
    return {"text/plain": forms.get("text/plain") or _shortened_repr(one), **forms}


def _shortened_repr(one: object) -> str:
    """A long list that happens to be the last value should not end the run."""
    if isinstance(one, (str, bytes, bytearray, list, tuple)) and type(one).__module__ == "builtins":
        # Only the ends are shown, and the text of the rest could take several times its memory.
        whole: Any = one
        one = whole[:_MAX_REPR] + whole[-_MAX_REPR:] if len(whole) > 2 * _MAX_REPR else whole
    text, half = repr(one), _MAX_REPR // 2
    return text if len(text) <= _MAX_REPR else f"{text[:half]} [...] {text[-half:]}"


def _ask(one: object, method: str, **arguments: object) -> Any:
    # Asked of its class, since a mock or a bastion has every name.
    if not callable(getattr(type(one), method, None)):
        return None
    try:
        answer = getattr(one, method)(**arguments)
    except NotImplementedError:
        return None
    except Exception as error:
        print(f"{type(one).__name__}.{method} raised {type(error).__name__}: {error}", file=sys.stderr)
        return None
    # The second is metadata.
    return answer[0] if isinstance(answer, tuple) and len(answer) == 2 else answer


def _content(kind: str, content: object) -> object:
    if isinstance(content, str) and kind in _BINARY:
        from binascii import a2b_base64

        return a2b_base64(content)
    if isinstance(content, (bytes, bytearray)) and (kind.startswith("text/") or kind.endswith("+xml")):
        return content.decode(errors="replace")
    if isinstance(content, (str, bytes, bytearray)):
        return content
    import json

    return json.loads(json.dumps(content, default=lambda part: getattr(part, "tolist", part.__str__)()))
