"""Boards to start from."""

import random

from rules import Board


def load(name: str, width: int, height: int) -> Board:
    """Centres a drawing from the `patterns` folder, in which `O` is a live cell."""
    with open(f"patterns/{name}.txt", encoding="utf-8-sig") as file:
        lines = file.read().split()
    left, top = (width - len(lines[0])) // 2, (height - len(lines)) // 2
    board = [0] * height
    for y, line in enumerate(lines, top):
        board[y % height] = sum({1 << x % width for x, mark in enumerate(line, left) if mark == "O"})
    return board


def soup(width: int, height: int) -> Board:
    return [random.getrandbits(width) & random.getrandbits(width) for _ in range(height)]
