"""A cell's life: it takes turns with the host on the socket, and serves commands until it is killed."""

from __future__ import annotations

import _thread
import gc
import posix
import sys

from . import ending, programs
from .commands import COMMANDS
from .library import files, streams
from .talk import bastions, errors, signals
from .talk.bastions import references, released
from .talk.channel import (
    RAISE,
    RELEASE,
    RETURN,
    RUN,
    SHUT_DOWN,
    SOCKET,
    Closed,
    frame,
    has_frame,
    has_read_ahead,
    receive,
    send,
)
from .talk.signals import held, raise_held
from .wire import decode, encode, encode_data

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

    from .talk.errors import Description
    from .wire import References

# The status of a cell whose runtime cannot go on.
BROKEN = 125
# The cells of a job with tests are not finalised, since a finaliser could speak to the other one out of turn.
_GRADED = ("tests", "solution", "together")

# Held by whoever is using the socket, and by the main thread between commands. A callback has a lock of its
# own, so that the threads it waits for can call the host while its caller holds the outer one.
_turn = _thread.RLock()
_is_serving = False
_is_forking = False
# True in a process that the program forked, which has no part in the conversation.
_is_child = False


def install() -> None:
    bastions.ask_host, bastions.hear_news = ask_host, hear_news
    signals.install(talkers=[serve, _converse, _hear_news, fork_as_cell], program=_perform)
    posix.register_at_fork(after_in_child=_after_fork)


def _after_fork() -> None:
    global _is_child
    if _is_serving and not _is_forking and not _is_child:
        _is_child = True
        posix.close(SOCKET)


def rehearse() -> None:
    """Copies the pages that a first command would, while nobody is waiting for one."""
    source: Any = decode(encode("0+0", references)[0], references)
    frame(RETURN, 1, encode(programs.evaluate(source), references))


def serve() -> NoReturn:
    """Raises `SystemExit` if the interpreter is to shut down, and ends the process in any other case."""
    global _is_serving
    try:
        _is_serving = True
        _turn.acquire()
        while True:
            kind, serial, payload = receive()
            # No program was running to be interrupted.
            held.clear()
            if kind == SHUT_DOWN:
                _turn.release()
                raise _ShutDown(0)
            _obey(kind, serial, payload, True)
            del payload
    except _ShutDown as leaving:
        status = leaving.args[0]
    except BaseException:
        posix._exit(BROKEN)
    # As under `python`, nothing but `sys.modules` holds the program's variables.
    del programs.main, programs.namespace
    references.objects.clear()
    signals.uninstall()
    gc.unfreeze()
    raise SystemExit(status)


class _ShutDown(BaseException):
    """Leaves the runtime's frames, with the status to exit with."""


def _obey(kind: int, serial: int, payload: bytes | memoryview, is_outermost: bool) -> None:
    global _turn
    if not serial:
        COMMANDS[kind](decode(payload, references))
        return
    _obey_news_read_ahead()
    request: Any = None
    failure: Description | None = None
    marker: object = None
    outer = _turn
    if is_outermost:
        _turn.release()
    else:
        _turn = _thread.RLock()
    own = _turn
    try:
        request = decode(payload, references)
        marker = kind == RUN and request[-1] and request[0] not in _GRADED and ending.new_marker()
        # Kept until it is sent, or a bastion in it would be given back first.
        result = _perform(kind, request)
        answer = frame(RETURN, serial, (_encode_last if kind == RUN else encode)(result, references))
    except Copied:
        _turn.acquire()
        return
    except BaseException as error:
        failure = errors.describe(error)
    needs_shutdown = False
    if marker:
        failure, needs_shutdown = _end_program(failure)
    if _is_child:
        _leave(failure, needs_shutdown)
    if failure:
        answer = frame(RAISE, serial, encode(failure, references))
    if sys.stdout is not sys.__stdout__:
        files.try_flush(sys.stdout)
    own.acquire()
    if needs_shutdown:
        _send(frame(SHUT_DOWN, 0, [b"N"]))
    _send(answer)
    if not is_outermost:
        _turn = outer
        own.release()


def _obey_news_read_ahead() -> None:
    """Only frames that have no answer can follow one that the cell has yet to act on."""
    while has_read_ahead():
        kind, _, payload = receive()
        COMMANDS[kind](decode(payload, references))


def _perform(kind: int, request: object) -> object:
    """The part of a command that a signal handler may break into."""
    if held:
        raise_held()
    return COMMANDS[kind](request)


class _Uncopyable:
    """Stands in for a program's last value that cannot cross."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __repr__(self) -> str:
        return repr(self.value)


def _encode_last(value: object, refs: Any) -> list[bytes]:
    """A program that ran well has not failed for ending on a list that holds itself."""
    if value is programs.LEFT_OUT:
        return encode_data("left out")
    try:
        return encode(value, refs)
    except Exception:
        return encode(_Uncopyable(value), refs)


def _end_program(failure: Description | None) -> tuple[Description | None, bool]:
    """Gives the program's failure, which may be a loss on its way out, and whether to shut CPython down."""
    try:
        if ending.end_quickly(programs.namespace):
            return failure, False
        if sys.implementation.name == "cpython":
            return failure, True
        from .finalisers import finalise

        finalise(programs.namespace)
    except BaseException as error:
        has_failed = failure and failure[4] != 0
        return failure if has_failed else errors.describe(error), sys.implementation.name == "cpython"
    return failure, False


def _leave(failure: Description | None, needs_shutdown: bool) -> NoReturn:
    files.flush_quietly()
    _, _, traceback, _, code = failure or ("", "", "", [], 0)
    streams.complain(traceback)
    status = 1 if code is None else code & 0xFF
    if needs_shutdown:
        raise _ShutDown(status)
    posix._exit(status)


def _send(pieces: list[bytes]) -> None:
    if released:
        ids = [released.pop() for _ in range(len(released))]
        pieces[0] = b"".join(frame(RELEASE, 0, encode(ids, references))) + pieces[0]
    send(pieces)


def ask_host(kind: int, loan: int, request: object, refs: References = references) -> Any:
    """Sends a bastion's request, and obeys the host's callbacks until its answer comes."""
    if _is_child:
        raise RuntimeError("only a cell's first process can call the host")
    if _turn._is_owned():  # type: ignore[attr-defined]
        raise RuntimeError("a signal handler or finaliser cannot call the host while the cell waits for it")
    try:
        return _converse(kind, loan, request, refs)
    finally:
        if held:
            raise_held()


def _converse(kind: int, loan: int, request: object, refs: References) -> Any:
    question, heard = frame(kind, loan, encode(request, refs)), None
    while heard is None:
        with (turn := _turn):
            # The callback that it belonged to may have ended meanwhile.
            if turn is _turn:
                heard = _hear_answer(question)
    answer: Any = decode(heard[1], refs)
    if heard[0] == RAISE:
        raise errors.rebuild(*answer)
    return answer


def _hear_answer(question: list[bytes]) -> tuple[int, bytes | memoryview]:
    try:
        _send(question)
        while True:
            kind, serial, payload = receive()
            if kind == RETURN or kind == RAISE:
                _obey_news_read_ahead()
                return kind, payload
            _obey(kind, serial, payload, False)
    except Closed:
        posix._exit(BROKEN)


def hear_news() -> None:
    """For an event loop that has found the socket readable. Whoever else has the turn will read it."""
    try:
        _hear_news()
    finally:
        if held:
            raise_held()


def _hear_news() -> None:
    if not _is_child and (turn := _turn).acquire(False):
        try:
            while turn is _turn and has_frame():
                _obey(*receive(), False)
        except Closed:
            posix._exit(BROKEN)
        finally:
            turn.release()


class Copied(BaseException):
    """Raised in a new copy, which owes no answer to the command that made it."""


def fork_as_cell(fork: Callable[[], bool]) -> None:
    """`fork` says whether this process is the copy."""
    global _is_forking, _turn
    files.flush_quietly()
    # No other thread is in the middle of a frame while this is held.
    _turn.acquire()
    _is_forking, is_copy = True, False
    try:
        is_copy = fork()
    finally:
        _is_forking = False
        if not is_copy:
            _turn.release()
    if is_copy:
        # RustPython would hand the old lock to a thread that was waiting, and was not copied.
        _turn = _thread.RLock()
        raise Copied
