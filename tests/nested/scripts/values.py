"""Values, objects, exceptions and output on their way between a subcell and its parent."""

import datetime
import threading
import traceback

import rexec
from helpers import printed, raises

r = rexec.RExec(profile="standard")
value = [None, 2**80, 1.5, "\ud800", b"\0", {1: (2, {3})}, datetime.date(2020, 2, 29)]
r.expose("value", value)
assert r.r_eval("value") == value

r.r_exec("""
import collections, sys, threading
class Box:
    def __init__(self, n): self.n = n
    def plus(self, other): return Box(self.n + other.n)
def fail(): return {}["key"]
class Odd(ArithmeticError): pass
""")
Box = r.r_eval("Box")
box = Box(n=2)
assert isinstance(box, rexec.Proxy) and box.plus(box).n == 4
assert list(r.r_eval("(n for n in range(3))")) == [0, 1, 2]
queue = r.r_eval("collections.deque('ab')")
queue[0] = "z"
assert (len(queue), queue[0], "b" in queue, repr(queue)) == (2, "z", True, "<Proxy for deque(['a', 'b'])>")
with raises(TypeError):
    len(box)
with r.r_open("note", "w") as file:
    file.write("mine")
assert r.r_eval("open('note').read()") == "mine"
with raises(FileNotFoundError):
    open("note")

with raises(KeyError) as seen:
    r.r_eval("fail()")
assert seen[0].args == ("key",)
assert 'return {}["key"]' in "".join(traceback.format_exception(seen[0]))
with raises(ArithmeticError, "odd") as seen:
    r.r_exec("raise Odd('odd')")
assert type(seen[0]).__name__ == "Odd"
with raises(SyntaxError):
    r.r_exec("def")
with raises(ValueError, "contains itself"):
    r.r_eval("(a := []).append(a) or a")

assert printed(r.r_exec, "print('é' * 100_000)") == "é" * 100_000 + "\n"
r.expose("say", print)
assert printed(r.r_exec, "print(1); say(2); print(3)") == "1\n2\n3\n"

# One subcell reaches another's object only through the parent, and only its public methods.
sibling = rexec.RExec()
sibling.expose("box", box)
sibling.expose("make", Box)
assert sibling.r_eval("box.plus(make(5))").n == 7
for denied in ("box.n", "type(box).__getattr__(box, '__init__')", "box.__owner__"):
    with raises(AttributeError):
        sibling.r_eval(denied)

r.expose("again", lambda n: r.r_eval(f"again({n - 1}) + 1") if n else 0)
assert r.r_eval("again(10)") == 10
with raises(RecursionError):
    r.r_eval("again(1000)")

seen = []
r.expose("note", seen.append)
r.r_exec("ts = [threading.Thread(target=note, args=(n,)) for n in range(4)]")
r.r_exec("for t in ts: t.start()\nfor t in ts: t.join()")
threads = [threading.Thread(target=lambda n=n: seen.append(r.r_eval(f"{n} + 4"))) for n in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
assert sorted(seen) == list(range(8))

with raises(rexec.SubcellError, "exited with status 7"):
    sibling.r_exec("import os; os.path.os._exit(7)")
with raises(rexec.SubcellError, "closed"):
    sibling.r_eval("1")
r.close()
with raises(rexec.SubcellError, "closed"):
    box.n  # noqa: B018
