"""A cell's calls to the host's functions and objects."""

import asyncio
import functools
import gc
import math
import sys
import weakref

import pytest
from padded_cell import Bastion, BastionClass, CellError, revoke


class Account:
    balance = 10
    was_read = False

    def deposit(self, amount):
        self.balance += amount
        return self.balance

    @functools.cache  # noqa: B019
    def rate(self):
        return 3

    def _close(self):
        return "closed"

    @property
    def statement(self):
        self.was_read = True
        return self.deposit


def test_a_function(either_cell):
    either_cell.expose("join", lambda *args, **kwargs: (args, kwargs))
    assert either_cell.r_eval("join(1, [2], a=b'3')") == ((1, [2]), {"a": b"3"})
    with pytest.raises(AttributeError):
        either_cell.r_eval("join.__globals__")


def test_a_bastion_gives_only_public_methods(either_cell):
    account = Account()
    either_cell.expose("account", Bastion(account, name="savings"))
    assert either_cell.r_eval("account.deposit(5), account.rate()") == (15, 3)
    assert either_cell.r_eval("repr(account)") == "<Bastion for savings>"
    for name in ("balance", "_close", "statement", "missing"):
        with pytest.raises(AttributeError):
            either_cell.r_eval(f"account.{name}")
    assert account.balance == 15 and not account.was_read


def test_a_filter_and_revoking(cell):
    bastion = Bastion(Account(), lambda name: name == "_close" or 1 / 0)
    cell.expose("account", bastion)
    assert cell.r_eval("account._close(), hasattr(account, 'deposit')") == ("closed", False)
    assert cell.r_eval("account") == bastion
    revoke(bastion)
    with pytest.raises(ReferenceError):
        cell.r_eval("account._close()")


def test_the_manuals_classes(cell):
    class Own(BastionClass):
        pass

    bastion = Bastion(math, None, None, Own)
    assert isinstance(bastion, Own) and repr(bastion) == "<Bastion for module>" and bastion.sqrt(4) == 2
    cell.expose_module("host_math", bastion)
    assert cell.run("import host_math; host_math.sqrt(9)").value == 3


def test_a_host_exception_crosses_without_its_traceback(either_cell):
    class Missing(KeyError):
        pass

    def look_up_privately(key):
        raise Missing(key)

    either_cell.expose("find", look_up_privately)
    either_cell.r_exec("try: find('a')\nexcept LookupError as error: seen = type(error).__name__, error.args")
    assert either_cell.r_eval("seen") == ("Missing", ("a",))
    assert "raise Missing" not in either_cell.run("find('a')").error.traceback


def test_callbacks_nest_across_cells(pool, either_cell):
    either_cell.expose("apply", lambda function, n: function(n))
    either_cell.r_exec("def factorial(n): return n * apply(factorial, n - 1) if n else 1")
    assert either_cell.r_eval("factorial(10)") == 3628800
    with pytest.raises(RecursionError):
        either_cell.r_eval("factorial(100)")
    with pytest.raises(ZeroDivisionError):
        either_cell.r_eval("apply(lambda n: 1 / n, 0)")
    with pool.cell() as other:
        other.expose("first", lambda: either_cell.r_eval("factorial(3)"))
        either_cell.expose("second", lambda: other.r_eval("first() + 1"))
        assert either_cell.r_eval("second()") == 7


def test_a_callbacks_exit_stays_in_the_cell(cell):
    cell.expose("apply", lambda function: function())
    with pytest.raises(CellError) as caught:
        cell.r_exec("import sys; apply(sys.exit)")
    assert caught.value.type == "SystemExit" and cell.is_alive()


def test_the_cell_cannot_swallow_the_hosts_exit(cell):
    cell.expose("leave", lambda: sys.exit(3))
    with pytest.raises(SystemExit):
        cell.r_exec("try: leave()\nexcept BaseException: pass")
    assert not cell.is_alive()


def test_an_async_function_in_a_plain_cell(cell):
    async def double(n):
        await asyncio.sleep(0)
        return 2 * n

    async def under_a_running_loop():
        return cell.r_eval("double(2)")

    cell.expose("double", double)
    assert (cell.r_eval("double(1)"), asyncio.run(under_a_running_loop())) == (2, 4)


def test_closing_lets_go_of_the_hosts_objects(cell):
    account = Account()
    alive = weakref.ref(account)
    cell.expose("account", Bastion(account))
    del account
    assert alive() is not None
    cell.close()
    gc.collect()
    assert alive() is None
