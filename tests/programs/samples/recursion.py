# Ordinary depth works, the limit can be raised, and overrunning it is catchable.
import sys


def rungs(n):
    return 0 if n == 0 else 1 + rungs(n - 1)


print(sys.getrecursionlimit(), rungs(950))
try:
    rungs(-1)
except RecursionError as error:
    print(repr(str(error)))
sys.setrecursionlimit(6000)
print(rungs(5000))
