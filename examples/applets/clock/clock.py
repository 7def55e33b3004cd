"""A clock with a sweeping second hand."""

import math
import time
from datetime import datetime, timedelta, timezone
from typing import Any

MIDDLE = 112
INK, ACCENT = "#eef1ff", "#ffb454"


def point(turns: float, radius: float) -> tuple[float, float]:
    angle = turns * math.tau
    return MIDDLE + radius * math.sin(angle), MIDDLE - radius * math.cos(angle)


class Clock:
    def __init__(self, master: Any, city: str = "UTC", utc_offset: str = "0") -> None:
        self.city, self.zone = city, timezone(timedelta(hours=float(utc_offset)))
        master.set(background="#232c55", color=INK, align="center", padding=18, gap=2)
        face = master.canvas(2 * MIDDLE, 2 * MIDDLE + 8)
        face.circle(MIDDLE, MIDDLE, 110, fill="#171d3d", stroke="#3d4885", stroke_width=3)
        for minute in range(60):
            is_hour = minute % 5 == 0
            tick = [point(minute / 60, 92 if is_hour else 97), point(minute / 60, 101)]
            face.line(tick, stroke=INK if is_hour else "#5964a3", stroke_width=2.5 if is_hour else 1)
        for hour in range(1, 13):
            face.text(*point(hour / 12, 77), hour, size=14, fill="#aab3e6")
        self.hours = face.line([], stroke_width=6)
        self.minutes = face.line([], stroke_width=4)
        self.seconds = face.line([], stroke=ACCENT, stroke_width=1.5)
        face.circle(MIDDLE, MIDDLE, 4.5, fill="#171d3d", stroke=ACCENT, stroke_width=2.5)
        self.digits = master.label(size=26, bold=True)
        self.date = master.label(size=13, color="#aab3e6")
        self.shown = -1
        self.tick()
        master.every(80, self.tick)

    def tick(self) -> None:
        now = time.time()
        self.seconds.set(points=[point(now / 60, -18), point(now / 60, 95)])
        if int(now) == self.shown:
            return
        self.shown = int(now)
        local = datetime.fromtimestamp(now, self.zone)
        minutes = 60 * local.hour + local.minute + local.second / 60
        self.hours.set(points=[point(0, 0), point(minutes / 720, 50)])
        self.minutes.set(points=[point(0, 0), point(minutes / 60, 80)])
        self.digits.set(f"{local:%H:%M:%S}")
        self.date.set(f"{local:%A} in {self.city}")
