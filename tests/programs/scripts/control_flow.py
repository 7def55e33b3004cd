"""Makes seeded random functions of loops, `try`, `with` and exits, and prints what each one does."""

import contextlib
import random
import sys

SCOPES = ["[n for n in 'a']", "(lambda: k)()", "sum(n + k for n in (1, 2))", "{n: k for n in 'b'}", "k"]


def block(rng, depth, in_loop):
    return [line for _ in range(rng.randint(1, 2)) for line in statement(rng, depth, in_loop)]


def statement(rng, depth, in_loop):
    def under(head, in_loop=in_loop):
        return [head, *["  " + line for line in block(rng, depth - 1, in_loop)]]

    kind = rng.choice(["try", "try", "for", "while", "with", "exit", "log"] if depth else ["exit", "log"])
    if kind == "log":
        return [f"log.append(({rng.randrange(99)}, {rng.choice(SCOPES)}))"]
    if kind == "exit":
        exits = [f"return {rng.choice(SCOPES)}", "return", "raise KeyError", *["break", "continue"] * in_loop]
        return [f"if toss(): {rng.choice(exits)}"]
    if kind == "with":
        return under(rng.choice(["with suppress(KeyError):", "with fickle():"]))
    if kind == "try":
        handler = under("except KeyError:") + under("else:") * rng.randrange(2)
        return under("try:") + handler * rng.randrange(2) + under("finally:")
    head = "for _ in 'ab':" if kind == "for" else "while toss():"
    return under(head, True) + under("else:") * rng.randrange(2)


@contextlib.contextmanager
def fickle():
    yield
    if toss():
        raise KeyError


def toss():
    return coin.random() < 0.5


suppress = contextlib.suppress
for seed in range(int(sys.argv[1])):
    rng, coin = random.Random(seed), random.Random(seed)
    exec("\n".join(["def function(k, log):", *["  " + line for line in block(rng, 3, False)]]))
    for k in range(6):
        log = []
        try:
            result = globals()["function"](k, log)
        except KeyError:
            result = "raised"
        print(seed, k, result, log)
