"""The behaviour that RestrictedPython's manuals (3.6 and 4.0) show by example."""

import ast
import contextlib
import importlib
import io
import json
import sys
import traceback
import warnings

JOB = json.load(sys.stdin)
lib = importlib.import_module(JOB["package"])
Guards = importlib.import_module(JOB["package"] + ".Guards")
PrintCollector = importlib.import_module(JOB["package"] + ".PrintCollector").PrintCollector


def run(source, **names):
    exec(lib.compile_restricted(source, "<example>", "exec"), names)
    return names


def failure(kind, action):
    try:
        action()
    except kind as error:
        return str(error)
    raise AssertionError(f"no {kind.__name__}")


class Kettle:
    litres = 2


def compiled_code_defines_a_function():
    assert run("def motto():\n    return 'mind the gap'")["motto"]() == "mind the gap"


def it_stands_in_for_compile():
    for compiler in (compile, lib.compile_restricted):
        names = {}
        exec(compiler("def area(w, h):\n    return w * h", filename="<shapes>", mode="exec"), names)
        assert names["area"](2, 3) == 6
        assert names["area"].__code__.co_filename == "<shapes>"


def reads_writes_and_prints_go_through_the_guards():
    calls = []
    names = run(
        "def refill(kettle, jugs):\n"
        "    kettle.litres = kettle.litres + jugs[1]\n"
        "    print(jugs)\n"
        "    return printed",
        _getattr_=lambda target, name: calls.append(name) or getattr(target, name),
        _getitem_=lambda target, index: calls.append(index) or target[index],
        _write_=lambda target: calls.append("write") or target,
        _print_=PrintCollector,
    )
    kettle = Kettle()
    assert names["refill"](kettle, [5, 7]) == "[5, 7]\n"
    assert (kettle.litres, calls) == (9, ["litres", 1, "write"])


def a_guard_refuses_by_raising():
    def refuse(*args):
        raise PermissionError("not yours")

    guards = {"_getattr_": refuse, "_getitem_": refuse, "_write_": refuse}
    for source in ("k.litres", "k[0]", "k.litres = 1"):
        assert failure(PermissionError, lambda s=source: run(s, k=Kettle(), **guards)) == "not yours"


def the_import_hook_decides_on_modules():
    def only_math(name, *args):
        if name != "math":
            raise ImportError(name)
        return __import__(name)

    builtins = {"__import__": only_math}
    assert run("from math import floor\nn = floor(2.5)", __builtins__=builtins)["n"] == 2
    assert failure(ImportError, lambda: run("import json", __builtins__=builtins)) == "json"


def printed_text_stays_off_standard_output():
    with contextlib.redirect_stdout(io.StringIO()) as out:
        names = run("print('quiet')", _print_=PrintCollector, _getattr_=getattr)
    assert (out.getvalue(), names["_print"]()) == ("", "quiet\n")


def printed_holds_the_text():
    names = run("print('tea', 4)\ntext = printed", _print_=PrintCollector, _getattr_=getattr)
    assert names["text"] == "tea 4\n"


def safe_builtins_have_no_open():
    message = failure(NameError, lambda: run("open('notes.txt')", __builtins__=Guards.safe_builtins))
    assert message == "name 'open' is not defined"


def the_write_guard_leaves_reading_alone():
    guards = {"_write_": Guards.full_write_guard, "_getattr_": getattr, "_print_": PrintCollector}
    assert run("print(k.litres)\ntext = printed", k=Kettle(), **guards)["text"] == "2\n"


def the_write_guard_refuses_attributes():
    kettle = Kettle()
    message = failure(TypeError, lambda: run("k.litres = 3", k=kettle, _write_=Guards.full_write_guard))
    assert (message, kettle.litres) == ("attribute-less object (assign or del)", 2)


def the_write_guard_allows_lists_and_dicts():
    primes, stock = [2, 3, 6], {"tea": 1, "gravel": 2}
    run("primes[-1] = 5\ndel stock['gravel']", primes=primes, stock=stock, _write_=Guards.full_write_guard)
    assert (primes, stock) == ([2, 3, 5], {"tea": 1})


def the_three_sets_of_builtins_combine():
    builtins = {**lib.safe_builtins, **lib.limited_builtins, **lib.utility_builtins, "extra": 10}
    source = "n = math.floor(2.5) + len(set(list(range(3)))) + len(string.digits) + extra"
    assert run(source, __builtins__=builtins)["n"] == 25
    assert run("n = random.choice((7,))", __builtins__=builtins)["n"] == 7
    failure(ValueError, lambda: run("range(5000)", __builtins__=builtins))


def a_missing_name_of_string_does_not_give_the_module_away():
    try:
        _ = lib.utility_builtins["string"].missing
    except AttributeError as error:
        assert not isinstance(error.obj, type(lib)) and "missing" in str(error)
    else:
        raise AssertionError


def globals_and_locals_may_be_given_apart():
    local = {}
    exec(lib.compile_restricted("n = abs(-4)"), {"__builtins__": lib.safe_builtins}, local)
    assert local == {"n": 4}


def a_violation_is_a_syntax_error():
    assert "Line 2: " in failure(SyntaxError, lambda: run("n = 1\n_n = 2"))


def the_four_compilers_return_four_fields():
    for compiler in (
        lib.compile_restricted_exec,
        lib.compile_restricted_eval,
        lib.compile_restricted_single,
        lambda body: lib.compile_restricted_function("", body, "f"),
    ):
        code, errors, notes, used = result = compiler("price * 2")
        assert code is result.code is not None
        assert (errors, notes, list(used)) == ((), [], ["price"])
        refused = compiler("_price")
        assert refused.code is None and len(refused.errors) == 1


class NoLoops(lib.RestrictingNodeTransformer):
    def visit_While(self, node):
        self.not_allowed(node)


def a_policy_is_made_with_three_collections():
    errors = []
    NoLoops(errors=errors, warnings=[], used_names=[]).visit(ast.parse("while 0: pass"))
    assert errors == ["Line 1: While statements are not allowed."]


def a_policy_of_ones_own_is_applied():
    names = {}
    exec(lib.compile_restricted("n = 1", filename="<own>", mode="exec", policy=NoLoops), names)
    assert names["n"] == 1
    failure(SyntaxError, lambda: lib.compile_restricted("while 0: pass", policy=NoLoops))


def the_null_policy_restricts_nothing():
    names = {}
    exec(lib.compile_restricted("def _f():\n    return ().__class__\nkind = _f()", policy=None), names, None)
    assert names["kind"] is tuple


def main():
    warnings.simplefilter("ignore")
    results = {}
    for name in JOB["examples"]:
        try:
            globals()[name]()
            results[name] = "ok"
        except Exception:
            results[name] = traceback.format_exc()
    print(json.dumps(results))


main()
