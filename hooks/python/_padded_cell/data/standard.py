"""Dates, times, decimals and fractions."""

from __future__ import annotations

import sys

from .states import Unsupported, check, exact, int64, is_a, parts_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .states import Builders, Data

# Reading and reducing a fraction take quadratic time.
_MAX_FRACTION_DIGITS = 4300


def state_of(obj: Any) -> Data:
    for name in ("datetime", "time"):
        if is_a(obj, "datetime", name):
            key = obj.tzinfo.key if is_a(obj.tzinfo, "zoneinfo", "ZoneInfo") else None
            return f"datetime.{name}", (obj.isoformat(), key, obj.fold)
    if is_a(obj, "datetime", "date"):
        return "datetime.date", obj.isoformat()
    if is_a(obj, "datetime", "timedelta"):
        size = abs(obj)
        seconds = f"{size.seconds}.{size.microseconds:06}".rstrip("0").rstrip(".")
        text = f"{'-' if obj.days < 0 else ''}P{size.days}DT{seconds}S"
        return "datetime.timedelta", (text, obj.days, obj.seconds, obj.microseconds)
    if is_a(obj, "decimal", "Decimal"):
        return "decimal.Decimal", sys.modules["decimal"].Decimal.__str__(obj)
    if is_a(obj, "fractions", "Fraction"):
        if max(obj.numerator.bit_length(), obj.denominator.bit_length()) < 3.32 * _MAX_FRACTION_DIGITS:
            return "fractions.Fraction", f"{obj.numerator}/{obj.denominator}"
    raise Unsupported


def zone_from(state: object) -> Any:
    """A zone by its key, or by its offset in seconds."""
    if type(state) is int:
        from datetime import timedelta, timezone

        return timezone(timedelta(seconds=state)) if state else timezone.utc

    from zoneinfo import ZoneInfo

    key = exact(state, str)
    # The key names a file. Without dots it can name none outside the zone folders.
    check(len(key) <= 64 and key.isascii() and key.count("/") <= 3, "not the key of a time zone")
    words = key.replace("_", "0").replace("-", "0").replace("+", "0").split("/")
    check(all(word.isalnum() for word in words), "not the key of a time zone")
    return ZoneInfo(key)


def _moment(name: str, state: object) -> object:
    import datetime

    text, key, fold = parts_of(state, str, object, int)
    moment = getattr(datetime, name).fromisoformat(text)
    return moment.replace(fold=fold, tzinfo=moment.tzinfo if key is None else zone_from(key))


def _date(state: object) -> object:
    from datetime import date

    return date.fromisoformat(exact(state, str))


def _timedelta(state: object) -> object:
    from datetime import timedelta

    return timedelta(*map(int64, parts_of(state, str, int, int, int)[1:]))


def _decimal(state: object) -> object:
    from decimal import Context, Decimal, InvalidOperation

    return Decimal(exact(state, str), Context(traps=[InvalidOperation]))


def _fraction(state: object) -> object:
    from fractions import Fraction

    # `Fraction(text)` would work out an exponent such as 1e999999999.
    above, below = exact(state, str).split("/", 1)
    check(max(len(above), len(below)) <= _MAX_FRACTION_DIGITS, "too many digits")
    return Fraction(int(above), int(below))


BUILDERS: Builders = {
    "datetime.date": _date,
    "datetime.datetime": lambda state: _moment("datetime", state),
    "datetime.time": lambda state: _moment("time", state),
    "datetime.timedelta": _timedelta,
    "decimal.Decimal": _decimal,
    "fractions.Fraction": _fraction,
}
