"""A deep walk, run in a thread with a large stack that nobody joins."""

import sys
import threading


def solve():
    size = int(input())
    below = [[node + 1] for node in range(size - 1)] + [[]]

    def height(node):
        best = 0
        for child in below[node]:
            best = max(best, height(child))
        return best + 1

    print(height(0))


sys.setrecursionlimit(1_000_000)
threading.stack_size(256 * 1024 * 1024)
threading.Thread(target=solve).start()
