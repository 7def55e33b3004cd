"""Puts a scope of its own into each hole of a statement, and prints the order in which they run."""

import contextlib

STATEMENTS = [
    "x = H if H else H",
    "d[H] = d[H] = H",
    "d[H], d[H] = H, H",
    "x = {H: H for _ in [H] if H for _ in [H]}",
    "x = [H for _ in [H] if H for _ in [H] if H]",
    "x = {H for _ in [H] if H}",
    "x = list(H for _ in [H] if H for _ in [H] if H)",
    "x = [[H for _ in [H] if H] for _ in [H] if H]; H",
    "with cm(H) as d[H], cm(H): H",
    "try: H\nexcept [KeyError][H - 1]: H\nelse: H\nfinally: H\nH",
    "try: return H\nfinally: H",
    "try: return H\nfinally:\n def g(): return H\n class C: z = H\n g()",
    "@deco(H)\n@deco(H)\ndef g(p=H, *, q=H): H\ng()",
    "@deco(H)\n@deco(H)\nclass C([object][H - 1]): z = H\nH",
]
SCOPES = ["(lambda: note(a{0}))()", "[note(a{0}) for b{0} in [1]][0]", "next(note(a{0}) for b{0} in [1])"]


def note(number):
    print(number, end=" ")
    return 1


for statement in STATEMENTS:
    for scope in SCOPES:
        *parts, last = statement.split("H")
        body = "".join(part + scope.format(index) for index, part in enumerate(parts)) + last
        head = "def main(" + ", ".join(f"a{index}={index}" for index in range(9)) + "):\n "
        names = {"note": note, "d": {}, "cm": contextlib.nullcontext, "deco": lambda _: lambda same: same}
        exec(head + body.replace("\n", "\n ") + "\nmain()", names)
        print()
