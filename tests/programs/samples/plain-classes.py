# Classes, super(), private names and in-place operators need no setup.
class Jar:
    def __init__(self):
        self._coins = {"copper": 0}

    def __iadd__(self, amount):
        self._coins["copper"] += amount
        return self


class LuckyJar(Jar):
    def __iadd__(self, amount):
        return super().__iadd__(amount + 1)


jar = LuckyJar()
jar += 4
(kind, total), *_ = jar._coins.items()
print(LuckyJar, isinstance(jar, Jar), "{} x {}".format(kind, total))  # noqa: UP032
