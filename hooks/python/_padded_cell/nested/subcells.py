"""A parent's end of the talk with a subcell. The supervisor's `cell/subcells` is the other."""

from __future__ import annotations

import _thread
import gc
import sys
from _codecs import utf_8_decode

from ..cell import ask_host
from ..talk import errors
from ..talk.bastions import Loan
from ..talk.channel import CALL, GET_ATTR
from . import guests
from .proxies import Proxy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Any

    from .proxies import References

    # Gives the verdicts on a request, of which the supervisor takes the first that it can use.
    Judge = Callable[[Any], Iterable[tuple[str, object]]]

_MAKER = 0


class SubcellError(RuntimeError):
    """The subcell has ended, or could not be made."""

    __module__ = "rexec"


class LimitError(SubcellError):
    """`limit` is the key of `[limits]` that stopped the subcell."""

    __module__ = "rexec"

    def __init__(self, message: str, limit: str | None = None) -> None:
        super().__init__(message)
        self.limit = limit


class PolicyError(ValueError):
    """A setting is wrong, or asks for more than the parent has."""

    __module__ = "rexec"


def classic_lists() -> dict[str, list[str]]:
    lists: dict[str, list[str]] = ask_host(CALL, _MAKER, ("lists", {}))
    return lists


def _make(settings: dict[str, object], overrides: list[str]) -> Any:
    try:
        return ask_host(CALL, _MAKER, ("make", {}, settings, overrides))
    except ValueError as error:
        raise PolicyError(str(error)) from None
    except Exception as error:
        if type(error).__name__ != "LimitError":
            raise
        raise LimitError(str(error), "subcells") from None


class Subcell:
    """It ends when it is closed, or when nothing refers to it any more."""

    def __init__(self, settings: dict[str, object], overrides: list[str]) -> None:
        try:
            id = _make(settings, overrides)
        except LimitError:
            # One that only garbage refers to may be holding a place.
            gc.collect()
            id = None
        if id is None:
            id = _make(settings, overrides)
        self.loan: Loan | None = Loan(id, "a subcell")
        self.turn = _thread.RLock()
        # The thread that is running an override.
        self.judge: int | None = None
        # The start of a character whose end is yet to be printed.
        self.unfinished = {"stdout": b"", "stderr": b""}

    def _tell(self, refs: References, request: str, *args: object) -> Any:
        if (loan := self.loan) is not None:
            try:
                return ask_host(CALL, loan.id, (request, {}, *args), refs)
            except ReferenceError:
                # This is a forked copy of the parent.
                self.loan = None
        raise SubcellError("the subcell is closed")

    def is_asking(self) -> bool:
        return self.judge == _thread.get_ident()

    def close(self) -> None:
        loan, self.loan = self.loan, None
        if loan is not None:
            try:
                ask_host(CALL, loan.id, ("close", {}))
            except ReferenceError:
                return

    def command(self, command: str, request: object, refs: References, judge: Judge) -> Any:
        with self.turn:
            if self.is_asking():
                raise RuntimeError("an override cannot use the subcell that is waiting for it")
            has_started = False
            try:
                self._tell(refs, "start", command, request)
                has_started = True
                event, value = self._wait(refs, judge)
            except BaseException:
                # Nobody is left to hear its answer.
                if has_started or self._is_running(refs):
                    self.close()
                raise
        if event == "return":
            return value
        if event == "raise":
            raise _rebuilt(*value)
        self.loan = None
        raise SubcellError(value[0]) if value[1] is None else LimitError(*value)

    def _is_running(self, refs: References) -> bool:
        """Tells a command that was refused from one that was interrupted as it began."""
        try:
            self._tell(refs, "wait")
        except RuntimeError:
            return False
        return True

    def _wait(self, refs: References, judge: Judge) -> tuple[str, Any]:
        while True:
            event, value, stdout, stderr = self._tell(refs, "wait")
            is_last = event in ("return", "raise", "ended")
            self._print("stdout", stdout, is_last)
            self._print("stderr", stderr, is_last)
            if is_last:
                return event, value
            if event == "ask":
                self._decide(refs, judge, value)
            elif event != "nothing":
                self._serve(refs, event == "call", *value)

    def _print(self, stream: str, data: bytes, is_last: bool) -> None:
        if data := self.unfinished[stream] + data:
            text, used = utf_8_decode(data, "surrogateescape", is_last)
            self.unfinished[stream] = data[used:]
            if (file := getattr(sys, stream)) is not None:
                file.write(text)

    def _decide(self, refs: References, judge: Judge, request: object) -> None:
        self.judge = _thread.get_ident()
        try:
            for verdict in judge(request):
                try:
                    self._tell(refs, "decide", *verdict)
                except OSError:
                    continue
                return
        finally:
            self.judge = None

    def _serve(self, refs: References, is_call: bool, target: Any, request: Any) -> None:
        try:
            if type(target) is Proxy and (loan := refs.loan_of(target)) is not None:
                # A hook further up gave it to the subcell.
                result = ask_host(CALL if is_call else GET_ATTR, loan, request)
            elif is_call:
                result = guests.attribute(target, request[0])(*request[2:], **request[1])
            else:
                value = guests.attribute(target, request)
                result = None if callable(value) else (value,)
            self._tell(refs, "return", result)
        except Exception as error:
            self._tell(refs, "raise", errors.summarise(error))


def _rebuilt(description: tuple[str, str, list[str]], traceback: str, exit_code: int | None) -> BaseException:
    error = errors.rebuild(*description)
    if isinstance(error, SystemExit):
        # Only a message is printed, and only `sys.exit()` has none.
        return type(error)(description[1] if traceback else exit_code) if description[1] else type(error)()
    if traceback:
        error.__cause__ = _Traceback("\n" + traceback.rstrip())
    return error


_Traceback = type("InSubcell", (Exception,), {"__module__": "builtins"})
