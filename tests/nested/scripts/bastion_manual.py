"""What the manual of `Bastion` describes, in the parent and from a subcell."""

import rexec
from Bastion import Bastion, BastionClass
from helpers import raises


class Tally:
    Inner = dict

    def __init__(self):
        self.count = 0

    def __repr__(self):
        return "a tally"

    def add(self, amount=1, *, times=1):
        self.count += amount * times
        return self.count

    def _reset(self):
        self.count = 0

    def fail(self):
        raise LookupError("no such thing")

    def other(self):
        return Bastion(Tally(), name="other")

    def each(self, callback):
        return [callback(n) for n in range(self.count)]


class Counting(BastionClass):
    uses = 0

    def __getattr__(self, name):
        Counting.uses += 1
        return super().__getattr__(name)

    def hello(self):
        return "hello"


r = rexec.RExec()
main = r.add_module("__main__")
for in_subcell in (False, True):
    tally = Tally()
    names = {
        "plain": Bastion(tally),
        "named": Bastion(tally, lambda name: name == "_reset", "resetter"),
        "counting": Bastion(tally, bastionclass=Counting),
        "made": BastionClass({"colour": "red", "shout": str.upper}.__getitem__, "made"),
    }
    for name, value in names.items():
        setattr(main, name, value)
    run = r.r_eval if in_subcell else lambda code, names=names: eval(code, dict(names))
    assert run("plain.add(2, times=3), plain.add()") == (6, 7) and tally.count == 7
    assert run("repr(plain), repr(named)") == ("<Bastion for a tally>", "<Bastion for resetter>")
    assert run("callable(plain)") is False
    for denied in (
        "plain._reset",
        "plain.count",
        "plain.Inner",
        "plain.absent",
        "named.add",
        "counting.count",
    ):
        with raises(AttributeError, denied.partition(".")[2]):
            run(denied)
    with raises(LookupError, "no such thing"):
        run("plain.fail()")
    assert run("named._reset(), plain.add(3), plain.each(lambda n: n * 2)") == (None, 3, [0, 2, 4])
    assert run("repr(plain.other()), plain.other().add(5)") == ("<Bastion for other>", 5)
    before = Counting.uses
    assert run("counting.add(), counting.hello()") == (4, "hello") and Counting.uses > before
    assert run("made.colour, made.shout('a')") == ("red", "A")

# A bastion's own insides are no way round it, and it comes home as itself.
for name in ("_get_", "_name_", "__init__", "__class__", "__getattribute__", "__dict__", "__call__"):
    with raises(AttributeError):
        r.r_eval(f"type(plain).__getattr__(plain, {name!r})")
assert main.plain is names["plain"]

# An object that is given bare gets the default filter.
r.expose("bare", tally)
r.expose("twice", lambda x: x * 2)
assert r.r_eval("bare.add(), twice('ab')") == (5, "abab")
for denied in ("bare.count", "bare._reset", "twice.__globals__", "twice.__code__"):
    with raises(AttributeError):
        r.r_eval(denied)
