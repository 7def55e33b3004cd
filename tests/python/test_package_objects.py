"""The host's ordinary objects on their way in, and handles that act like their objects."""

import asyncio
import dataclasses
import enum
import http
import inspect
import sys
import types
import uuid
from collections import deque
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath

import PIL.Image
import pydantic
import pytest
from padded_cell import AsyncCell, Bastion, Cell, CellError, Handle


class Colour(enum.Enum):
    RED = 1
    SECRET = "canary"


class Role(str, enum.Enum):
    ADMIN = "admin"


@dataclasses.dataclass(frozen=True)
class Point:
    x: int
    y: int = 0


@dataclasses.dataclass
class Event:
    """canary"""

    key: uuid.UUID
    where: object
    _token: str = "canary"
    shared = "canary"

    def method(self):
        return "canary"


class User(pydantic.BaseModel, extra="allow"):
    name: str
    role: Role
    home: Point
    password: str = pydantic.Field("canary", exclude=True)
    _cache: str = "canary"


KEY = uuid.UUID(int=5)
USER = User(name="Åse", role="admin", home=Point(1, 2), **{"class": 3})


@pytest.mark.parametrize(
    "value, truth",
    [
        (Event(KEY, [Point(1)]), "v.key.int == 5 and v.where[0].x == 1 and type(v).__name__ == 'Event'"),
        (Point(1, 2), "dataclasses.asdict(dataclasses.replace(v, x=3)) == {'x': 3, 'y': 2} and v in {w}"),
        ({Point(1): Colour.RED}, "v == w and repr(v) == '{Point(x=1, y=0): <Colour.RED: 1>}'"),
        (USER, "(v.name, v.role.value, v.home.y) == ('Åse', 'admin', 2) and v.model_dump()['class'] == 3"),
        (
            Colour.RED,
            "(v.name, v.value) == ('RED', 1) and v is w is type(v).RED and isinstance(v, enum.Enum)",
        ),
        (
            Role.ADMIN,
            "v == f'{v}' == str(v) == 'admin' and v.name == 'ADMIN' and json.dumps(v) == '\"admin\"'",
        ),
        (http.HTTPStatus.OK, "v + 1 == 201 and v.name == 'OK' and v == __import__('http').HTTPStatus.OK"),
        (KEY, "v == uuid.UUID(int=5)"),
        (Path("/a/b.txt"), "v == pathlib.Path('/a/b.txt') and not v.exists()"),
        (PureWindowsPath("C:/a"), "v.drive == 'C:'"),
        (range(1, 10**30, 2), "v == range(1, 10 ** 30, 2)"),
        (deque([Point(1)], 3), "v.maxlen == 3 and v[0].x == 1"),
        (PIL.Image.new("RGB", (3, 2), "red"), "(v.mode, v.size, v.width) == ('RGB', (3, 2), 3)"),
    ],
)
def test_an_object_crosses_by_each_way(either_cell, value, truth):
    either_cell.r_exec("import dataclasses, enum, json, pathlib, uuid")
    either_cell.expose("exposed", value)
    either_cell.expose("tool", lambda: value)
    assert either_cell.r_eval(f"lambda v: (lambda w: {truth})(exposed) and (lambda w: {truth})(tool())")(
        value
    )


def test_nothing_else_of_the_hosts_comes_along(either_cell):
    image = PIL.Image.new("L", (1, 1))
    image.info["comment"] = "canary"
    either_cell.expose("all", [Event(KEY, None), USER, Colour.RED, image])
    seen = either_cell.r_eval("str([(dir(v), vars(v), vars(type(v)), v.__doc__) for v in all])")
    assert "canary" not in seen and "SECRET" not in seen and "'method'" not in seen
    with pytest.raises(TypeError, match="only those members"):
        either_cell.r_eval("list(type(all[2]))")
    for live, name in [(print, "builtin_function_or_method"), ([object()], "object"), (Colour, "Enum")]:
        with pytest.raises(TypeError, match=f"Event.where: an object of type '{name}"):
            either_cell.expose("event", Event(KEY, live))
    either_cell.expose("event", Event(KEY, Bastion({"a": 1})))
    assert either_cell.r_eval("event.where.get('a')") == 1
    loop = Event(KEY, None)
    loop.where = loop
    with pytest.raises(ValueError, match="contains itself"):
        either_cell.expose("event", loop)


def test_nothing_from_a_cell_becomes_a_live_object(either_cell):
    either_cell.expose("given", [Path("/etc"), KEY, Point(1), USER])
    assert [type(one).__name__ for one in either_cell.r_eval("given")] == ["Handle"] * 4
    user = {"name": "Åse", "role": "admin", "home": {"x": 1, "y": 2}, "class": 3}
    assert either_cell.copy_out(either_cell.r_eval("given")) == ["/etc", str(KEY), {"x": 1, "y": 0}, user]


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGBA", "I;16", "F", "CMYK"])
def test_an_image_keeps_its_pixels(cell, mode):
    image = PIL.Image.linear_gradient("L").resize((9, 7)).convert("RGB" if mode == "P" else mode)
    image = image.quantize(5) if mode == "P" else image
    pixels = cell.r_eval("lambda image: (image.mode, image.convert('RGBA').tobytes())")(image)
    assert pixels == (mode, image.convert("RGBA").tobytes())


def test_a_cell_that_has_the_class_uses_it(monkeypatch):
    source = """
import dataclasses, enum, pydantic
class Kind(enum.Enum): A = 1
class Model(pydantic.BaseModel): kind: Kind
@dataclasses.dataclass(slots=True)
class Box:
    model: Model
    def kind(self): return self.model.kind
"""
    monkeypatch.setitem(sys.modules, "api", api := types.ModuleType("api"))
    exec(source, vars(api))
    with Cell(modules={"api": source}) as cell:
        cell.expose("early", api.Kind.A)
        cell.r_exec("import api")
        cell.expose("box", api.Box(api.Model(kind=1)))
        assert cell.r_eval("type(box) is api.Box and type(box.model) is api.Model")
        assert cell.r_eval("box.kind() is api.Kind.A == early")
        assert cell.copy_out(cell.r_eval("api.Box(api.Model(kind=1))")) == {"model": {"kind": 1}}


def test_a_bastions_default_name_is_its_classes(cell):
    cell.expose("event", Bastion(Event(KEY, None, "token")))
    assert cell.r_eval("repr(event)") == "<Bastion for Event>"


def test_a_handle_acts_like_its_object(either_cell):
    cell = either_cell
    cell.r_exec("from collections import UserList, deque")
    items = cell.r_eval("UserList([1, 2, 3])")
    items[0] = 5
    del items[1]
    assert (list(items), len(items), items[-1], list(items[:1]), 3 in items) == ([5, 3], 2, 3, [5], True)
    assert items and not cell.r_eval("deque()") and list(reversed(items)) == [3, 5]
    assert items == cell.r_eval("UserList([5, 3])") != cell.r_eval("UserList()")
    with pytest.raises(IndexError):
        items[9]
    numbers = cell.r_eval("(1 // n for n in (1, 0))")
    assert next(numbers) == 1
    with pytest.raises(ZeroDivisionError):
        next(numbers)
    assert next(numbers, "end") == "end"


def test_a_handle_has_only_what_its_object_has(either_cell):
    plain, same, other = either_cell.r_eval("[o := object(), o, object()]")
    ranges = either_cell.r_eval("{range(2): 1, range(3): 2}")
    assert ranges[either_cell.r_eval("range(0, 3, 1)")] == 2
    assert not isinstance(plain, Iterable) and not inspect.isawaitable(either_cell.r_eval("list"))
    either_cell.close()
    assert plain and plain == same != other and len({plain, same, other}) == 2


def test_an_object_that_equals_everything_learns_nothing(cell):
    cell.r_exec(
        "seen = []\nclass Any:\n  def __eq__(self, other): return seen.append(1) or self.n == other.n"
    )
    cell.r_exec("Any.__hash__ = lambda self: 0\ndef new(n): a = Any(); a.n = n; return a")
    cell.expose("count", len)
    assert cell.r_eval("count({new(n) for n in range(9)})") == 9
    cell.r_exec("seen.clear()")
    assert cell.r_eval("Any()") != "password" and cell.r_eval("seen") == []
    series = cell.r_eval("__import__('pandas').Series([range(2), range(3)], [new(1), new(2)])")
    assert [len(one) for one in series] == [2, 3]


def test_with_tells_the_object_how_the_block_ended(either_cell):
    either_cell.r_exec("""
class Guard:
    def __enter__(self): return 'entered'
    def __exit__(self, kind, error, _): self.end = repr(error); return True
""")
    guard = either_cell.r_eval("Guard()")
    with guard as entered:
        assert entered == "entered"
    assert guard.end == "None"
    with guard:
        either_cell.r_exec("raise ValueError('its own')")
    assert guard.end == "ValueError('its own')"
    with pytest.raises(ValueError, match="secret"), guard:
        raise ValueError("secret")
    assert guard.end == "ValueError('')"


PLUG_IN = """
import asyncio
async def both(n):
    return await asyncio.gather(meet(n), api.meet(n + 1))
async def fail():
    raise KeyError(now(await now(3)))
"""


class Meeting:
    """Neither call returns until both have begun."""

    def __init__(self):
        self.events = {}

    async def meet(self, n):
        event = self.events.setdefault(asyncio.get_running_loop(), asyncio.Event())
        if n % 2:
            event.set()
        await asyncio.wait_for(event.wait(), 60)
        return Point(n)


async def now(value):
    return value


@pytest.mark.parametrize("engine", ["cpython", "rustpython"])
@pytest.mark.parametrize("kind", [Cell, AsyncCell])
def test_awaiting_works_both_ways(supervisor, engine, kind):
    async def done(result):
        return await result if kind is AsyncCell else result

    async def main():
        cell, meeting = (
            kind(engine=engine, worker=supervisor, limits={"cpu": "120s", "wall": "300s"}),
            Meeting(),
        )
        tools = {"meet": meeting.meet, "api": Bastion(meeting), "now": now}
        for name, tool in tools.items():
            await done(cell.expose(name, tool))
        await done(cell.r_exec(PLUG_IN))
        plug_in = await done(cell.add_module("__main__"))
        first, second = await asyncio.gather(plug_in.both(0), plug_in.both(2))
        assert isinstance(first[0], Handle) and [one.x for one in first + second] == [0, 1, 2, 3]
        with pytest.raises(KeyError, match="3") as raised:
            await plug_in.fail()
        assert isinstance(raised.value, CellError)
        assert (list(meeting.events) == [asyncio.get_running_loop()]) == (kind is AsyncCell)
        await done(cell.close())

    asyncio.run(main())


def test_an_awaited_function_that_is_given_a_callback_can_use_it(cell):
    async def later(callback):
        await asyncio.sleep(0)
        return callback()

    cell.expose("later", later)
    assert cell.run("await later(lambda: 3)", notebook=True).value == 3


def test_an_awaited_function_is_cancelled_and_cannot_deadlock():
    async def main():
        cancelled = asyncio.Event()

        async def hang():
            try:
                await asyncio.sleep(300)
            finally:
                cancelled.set()

        async with AsyncCell() as cell:

            async def back():
                return await cell.r_eval("1")

            await cell.expose("hang", hang)
            await cell.expose("back", back)
            outcome = await cell.run("import asyncio; await asyncio.wait_for(hang(), 0.5)", notebook=True)
            assert outcome.error.type == "TimeoutError"
            await asyncio.wait_for(cancelled.wait(), 60)
            assert (await cell.run("await back()", notebook=True)).error.type == "BusyError"
            assert (await cell.run("back()", notebook=True)).value == 1

    asyncio.run(main())
