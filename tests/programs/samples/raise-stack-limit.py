"""Asks for a larger stack before recursing, and caps its own address space as graders do."""

import resource
import sys

hard = resource.getrlimit(resource.RLIMIT_STACK)[1]
resource.setrlimit(resource.RLIMIT_STACK, (hard, hard))
print("stack raised to the hard limit")
resource.setrlimit(resource.RLIMIT_STACK, (1 << 28, resource.RLIM_INFINITY))
print("stack set to 256 MiB")
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
print("address space capped")
sys.setrecursionlimit(20_000)


def triangle(n):
    return n and n + triangle(n - 1)


print(triangle(5000))
