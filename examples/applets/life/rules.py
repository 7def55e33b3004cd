"""Conway's rules on a board whose edges wrap round. A row is an int with a bit for each cell."""

Board = list[int]


def step(board: Board, width: int) -> Board:
    mask = (1 << width) - 1

    def with_sides(row: int) -> list[int]:
        return [(row << 1 | row >> width - 1) & mask, (row >> 1 | row << width - 1) & mask, row]

    rows = [with_sides(row) for row in board]
    following = []
    for y, (left, right, row) in enumerate(rows):
        # Counts the neighbours of the whole row at once, in binary.
        ones = twos = crowded = 0
        for neighbours in (left, right, *rows[y - 1], *rows[(y + 1) % len(rows)]):
            carry = ones & neighbours
            ones ^= neighbours
            crowded |= twos & carry
            twos ^= carry
        following.append(twos & ~crowded & (ones | row))
    return following


def cells(board: Board) -> list[tuple[int, int]]:
    found = []
    for y, row in enumerate(board):
        while row:
            x = row.bit_length() - 1
            found.append((x, y))
            row ^= 1 << x
    return found
