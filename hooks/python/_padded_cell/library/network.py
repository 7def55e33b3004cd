"""Changes for clients of the network, most so that an error says what would mend it."""

from __future__ import annotations

from ..talk import gate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Changes = dict[str, Callable[[Any], None]]


def _explain_look_ups(module: Any, lists_hosts: bool) -> None:
    def explaining(real: Callable[..., object]) -> Callable[..., object]:
        def look_up(host: object, *args: object, **named: object) -> object:
            # Without a list there is no /etc/hosts to hold the machine's own names.
            is_own = not lists_hosts and host in ("localhost", module.gethostname())
            try:
                return real("127.0.0.1" if is_own else host, *args, **named)
            except module.gaierror as error:
                is_of_name = error.errno in (module.EAI_AGAIN, module.EAI_NONAME)
                if not (why := is_of_name and gate.why_unreached(_spelled(host))):
                    raise
                errno, what = error.errno, error.strerror
            raise module.gaierror(errno, f"{what} ({why})")

        return look_up

    for name in ("getaddrinfo", "gethostbyname", "gethostbyname_ex"):
        if hasattr(module, name):
            setattr(module, name, explaining(getattr(module, name)))


def _spelled(host: object) -> str:
    """As the resolver was given it."""
    if isinstance(host, str) and not host.isascii():
        host = host.encode("idna")
    return (host.decode("latin-1") if isinstance(host, bytes) else str(host)).removesuffix(".")


def _explain_connections(module: Any) -> None:
    real = module.socket.connect

    def connect(self: object, address: object, /) -> None:
        try:
            real(self, address)
        except BlockingIOError:
            raise
        except OSError as error:
            if error.errno and (why := gate.why_unreached("", error.errno)):
                error.strerror = f"{error.strerror} ({why})"
                error.args = (error.errno, error.strerror)
            raise

    connect.__doc__ = real.__doc__
    module.socket.connect = connect


def _ask_over_tcp(module: Any) -> None:
    """aiohttp prefers c-ares, which heeds `use-vc` in resolv.conf only if it is given flags of some kind."""
    real = module.Channel.__init__

    def start(self: object, *args: object, **named: object) -> None:
        real(self, *args, **(named if args else {**named, "flags": named.get("flags") or 0}))

    module.Channel.__init__ = start


def changes(lists_hosts: bool) -> Changes:
    look_ups: Changes = {"_socket": lambda module: _explain_look_ups(module, lists_hosts)}
    return {**look_ups, "socket": _explain_connections, "pycares": _ask_over_tcp} if lists_hosts else look_ups
