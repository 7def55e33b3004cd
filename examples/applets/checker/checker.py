"""Checks the form around it as the user types, and holds it back until every field is right."""

import re
from collections.abc import Callable
from typing import Any

GOOD, BAD, IDLE = "#0d8a5f", "#d12f4f", "#7a819c"


def is_isbn(text: str) -> bool:
    digits = re.sub(r"[- ]", "", text)
    if not re.fullmatch(r"97[89][0-9]{10}", digits):
        return False
    return sum(int(digit) * (3 if place % 2 else 1) for place, digit in enumerate(digits)) % 10 == 0


RULES: dict[str, tuple[Callable[[str], object], str]] = {
    "name": (lambda text: len(text) > 1, "A name for the parcel"),
    "email": (re.compile(r"[^@\s]+@[^@\s]+\.[^@\s.]+").fullmatch, "A whole email address"),
    "isbn": (is_isbn, "An ISBN with the right check digit"),
}


class Checker:
    def __init__(self, master: Any) -> None:
        self.master, self.was_sent = master, False
        master.set(background="#f4f6fd", padding=16, gap=11)
        self.lines = {}
        for name, (_, wish) in RULES.items():
            row = master.row(gap=9)
            icon = row.canvas(20, 20)
            self.lines[name] = icon, row.label(wish, grow=True, size=13)
        master.column(grow=True)
        self.verdict = master.label(bold=True, size=13)
        meter = master.canvas(master.size()[0] - 32, 8)
        meter.rectangle(0, 0, meter.get("width"), 8, radius=4, fill="#dde2f3")
        self.step = meter.get("width") / len(RULES)
        self.progress = meter.rectangle(0, 0, 0, 8, radius=4, fill="#22b884")
        master.on_field(lambda name, value: self.check())
        master.on_submit(self.submit)
        self.check()

    def check(self) -> bool:
        fields, wrong = self.master.fields(), 0
        for name, (icon, label) in self.lines.items():
            text = fields[name].strip()
            color = GOOD if RULES[name][0](text) else BAD if text or self.was_sent else IDLE
            wrong += color != GOOD
            label.set(color=color)
            icon.clear()
            icon.circle(10, 10, 9, fill=color, opacity=0.16)
            mark = {GOOD: "M6 10l3 3l5 -6", BAD: "M7 7l6 6m0 -6l-6 6", IDLE: "M7 10h6"}[color]
            icon.path(mark, stroke=color, stroke_width=2)
        self.progress.set(width=self.step * (len(RULES) - wrong))
        self.verdict.set(f"{wrong} to go" if wrong else "Ready to order")
        return not wrong

    def submit(self) -> bool:
        self.was_sent = True
        if not self.check():
            self.verdict.set("Not sent: mend the red ones")
            return False
        self.master.set_field("email", self.master.fields()["email"].strip().lower())
        return True
