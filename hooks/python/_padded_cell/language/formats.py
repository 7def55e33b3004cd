"""Finds the attributes that a format string would read."""

import _string  # type: ignore[import-not-found]
from collections.abc import Iterable

from . import names


def split_field(field: str) -> tuple[int | str, list[tuple[bool, int | str]]]:
    """The argument that a field names, and its steps as (is an attribute, name or index)."""
    first, steps = _string.formatter_field_name_split(field)
    return first, list(steps)


def refusal_of_path(path: list[str]) -> str | None:
    """Why a chain of attributes that no guard will see may not be read, or None if it may."""
    for name in path:
        if why := names.refusal_of_read(name):
            return why
    # An AttributeError carries the object that lacked the attribute.
    for name in path[:-1]:
        if name in names.WATCHED_ATTRIBUTES:
            return f'A format string may not look inside "{name}".'
    return None


def refusal_of_template(template: str) -> str | None:
    """Why `template.format` may not be called, or None. A malformed template raises ValueError."""
    if not str.__contains__(template, "."):
        return None
    fields: Iterable[tuple[str, str | None, str | None, str | None]] = _string.formatter_parser(template)
    for _, field, spec, _ in fields:
        if field is not None:
            path = [str(step) for is_attribute, step in split_field(field)[1] if is_attribute]
            if why := refusal_of_path(path) or refusal_of_template(spec or ""):
                return why
    return None
