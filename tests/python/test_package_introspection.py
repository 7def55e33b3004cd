"""`dir`, `__doc__`, `help` and completion on handles."""

import inspect
import pydoc
import rlcompleter

import pytest
from padded_cell import Cell, Handle, RExec

SHELF = '''
class Shelf:
    """Holds books.

    In no order.
    """
    size, _secret = 3, 4
    def sort(self): "Sorts them."
    def __len__(self): return 0
'''


def public(handle):
    return [name for name in dir(handle) if not name.startswith("_")]


def test_a_handle_shows_its_objects_names_and_docstring(either_cell):
    either_cell.r_exec(SHELF)
    shelf = either_cell.r_eval("Shelf()")
    assert public(shelf) == ["size", "sort"] and "_secret" not in dir(shelf)
    assert (inspect.getdoc(shelf), shelf.sort.__doc__) == ("Holds books.\n\nIn no order.", "Sorts them.")
    assert either_cell.r_eval("lambda: 0").__doc__ is None
    assert Handle.__doc__ == type(shelf).__doc__ == "An object that stays in its cell."
    assert "Sorts them." in pydoc.render_doc(shelf.sort)
    assert dict(inspect.getmembers(shelf))["size"] == 3
    assert rlcompleter.Completer({"shelf": shelf}).attr_matches("shelf.s") == ["shelf.size", "shelf.sort("]


def test_what_the_object_claims_is_cleaned_and_bounded(cell):
    cell.r_exec(r"""
class Odd:
    def __init__(self): self.__doc__ = "\x1b[2J\ud800" + "x" * 10**6
    def __dir__(self): return ["a b", "a\x1b", "a" * 999, "__array__", *(f"n{n}" for n in range(10**5))]
""")
    odd = cell.r_eval("Odd()")
    assert odd.__doc__ == r"\x1b[2J\ud800".ljust(99_997, "x") + "..."
    assert len(public(odd)) == 9997 and {name[0] for name in public(odd)} == {"n"}
    assert "__array__" not in dir(odd)


@pytest.mark.parametrize("answer", ["5", "[1, ['a'], '__array__']", "iter(int, 1)", "1 / 0"])
def test_a_cell_that_answers_with_anything_else_shows_nothing(cell, answer):
    cell.r_exec("from _padded_cell.operations import OPERATIONS")
    cell.r_exec(f"OPERATIONS['dir'] = OPERATIONS['doc'] = lambda _: {answer}")
    handle = cell.r_import("math")
    assert (dir(handle), handle.__doc__) == (dir(Handle), None)


def test_a_closed_cells_handle_shows_nothing(cell):
    handle = cell.r_import("math")
    cell.close()
    assert (public(handle), handle.__doc__) == ([], None)


def test_names_that_the_policy_hides_stay_hidden():
    with RExec() as r:
        names = public(r.r_import("os"))
        assert "getcwd" in names and "unlink" not in names
    with Cell(language={"restricted": True}) as cell:
        cell.r_exec("def greet():\n 'Greets.'")
        assert cell.r_eval("greet").__doc__ == "Greets."
        assert not hasattr(cell.r_eval("greet"), "__globals__")


def test_a_subcells_object_shows_through_its_proxy(either_cell):
    either_cell.r_exec(f"import rexec; r = rexec.RExec(); r.r_exec({SHELF!r})")
    shelf = either_cell.r_eval("r.r_eval('Shelf()')")
    assert (public(shelf), shelf.sort.__doc__) == (["size", "sort"], "Sorts them.")
