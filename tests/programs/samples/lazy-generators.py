# Generator expressions and generator functions do no work until asked.
from itertools import count, islice

squares = (n * n for n in count(1))
print(type(squares).__name__, next(s for s in squares if s > 50))
print(list(islice(squares, 2)))


def running_total():
    total = 0
    while True:
        total += yield total


tally = running_total()
print(next(tally), tally.send(5), tally.send(8))
