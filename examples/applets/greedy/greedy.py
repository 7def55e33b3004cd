"""Asks for what it cannot have. Two of its wishes are refused, and two end its cell."""

import os
from collections.abc import Callable
from typing import Any


class Greedy:
    def __init__(self, master: Any) -> None:
        master.set(background="#fff6e8", color="#5a3508", padding=16)
        master.label("Let me just…", size=18, bold=True)
        self.offer(master, "deface my own source", self.deface)
        self.offer(master, "open a socket", self.connect)
        self.offer(master, "take a gigabyte", self.hoard)
        self.offer(master, "loop for ever", self.spin)
        self.news = master.label(size=12)

    def offer(self, master: Any, text: str, deed: Callable[[], None]) -> None:
        def attempt() -> None:
            self.news.set(f"Trying to {text}…")
            try:
                deed()
            except OSError as error:
                print(error)
                self.news.set(f"Foiled: {os.strerror(error.errno or 0)}. See the log.")
            else:
                self.news.set("It worked!")

        master.button(text, attempt, background="#ffe3b8")

    def deface(self) -> None:
        open(__file__, "a").close()

    def connect(self) -> None:
        import socket

        socket.socket().close()

    def hoard(self) -> None:
        gigabyte = [b"x" * 8_000_000 for _ in range(125)]
        print(len(gigabyte), "pieces")

    def spin(self) -> None:
        while True:
            pass
