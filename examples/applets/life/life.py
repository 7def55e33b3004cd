"""The Game of Life, from three modules and a folder of data."""

from typing import Any

import rules
import seeds

CELL = 10


def dots(board: rules.Board) -> str:
    """One path for the whole board: a line of no length is drawn as a dot."""
    return "".join([f"M{x * CELL + CELL // 2} {y * CELL + CELL // 2}h0" for x, y in rules.cells(board)])


class Life:
    def __init__(self, master: Any, seed: str = "soup") -> None:
        width, height = master.size()
        self.master, self.width, self.height = master, (width - 24) // CELL, (height - 66) // CELL
        self.timer: Any = None
        master.set(background="#0c2230", color="#d5f5ef", gap=10)
        canvas = master.canvas(self.width * CELL, self.height * CELL, on_click=self.draw, on_drag=self.draw)
        self.dead = canvas.path("", stroke="#1b4a5c", stroke_width=6)
        self.old = canvas.path("", stroke="#25b5a6", stroke_width=8)
        self.born = canvas.path("", stroke="#c6ff8a", stroke_width=8)
        bar = master.row(gap=6, size=13)
        self.switch = bar.button("Pause", self.toggle, width=68, background="#4fe0c3", color="#06222b")
        bar.button("Step", self.step)
        for name in ("Soup", "Gun", "Pulsar"):
            bar.button(name, lambda name=name: self.sow(name.lower()))
        self.status = bar.label(grow=True, align="end", color="#7fb5b8", hidden=width < 540)
        self.sow(seed)
        self.toggle()

    def sow(self, name: str) -> None:
        size = self.width, self.height
        self.before = self.board = seeds.soup(*size) if name == "soup" else seeds.load(name, *size)
        self.generation = 0
        self.show()
        print("Sown:", name)

    def toggle(self) -> None:
        if self.timer:
            self.timer = self.timer.cancel()
        else:
            self.timer = self.master.every(120, self.step)
        self.switch.set("Pause" if self.timer else "Play")

    def step(self) -> None:
        self.before, self.board = self.board, rules.step(self.board, self.width)
        self.generation += 1
        self.show()

    def draw(self, x: int, y: int) -> None:
        self.board = list(self.board)
        self.board[y // CELL] |= 1 << x // CELL
        self.show()

    def show(self) -> None:
        rows = list(zip(self.before, self.board, strict=True))
        self.dead.set(dots([then & ~now for then, now in rows]))
        self.old.set(dots([then & now for then, now in rows]))
        self.born.set(dots([now & ~then for then, now in rows]))
        alive = sum(row.bit_count() for row in self.board)
        self.status.set(f"Generation {self.generation}, {alive} alive")

    def __cleanup__(self) -> None:
        print("Stopped at generation", self.generation)
