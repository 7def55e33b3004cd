"""Records what a package with RestrictedPython's interface does: verdicts, guard calls and results."""

import ast
import importlib
import json
import operator
import re
import sys
import warnings
from types import SimpleNamespace

IN_PLACE = dict(
    zip(
        "+= -= *= /= //= %= **= <<= >>= &= |= ^= @=".split(),
        "iadd isub imul itruediv ifloordiv imod ipow ilshift irshift iand ior ixor imatmul".split(),
        strict=True,
    )
)


def show(value):
    """A description that is the same in every process and on every engine."""
    if isinstance(value, (list, tuple)):
        return [type(value).__name__, *map(show, value)]
    if isinstance(value, dict):
        return {str(show(key)): show(item) for key, item in value.items()}
    if isinstance(value, (set, frozenset)):
        return sorted(map(repr, value))
    if value is None or isinstance(value, (int, float, complex, str, bytes, range, slice)):
        return repr(value)
    if isinstance(value, SimpleNamespace):
        return show(vars(value))
    return "callable" if callable(value) else "object"


class Entered:
    def __init__(self, value):
        self.value = value

    def __enter__(self):
        return self.value

    def __exit__(self, *error):
        return False


class Guarded:
    """Takes writes only through the methods that `full_write_guard` looks for."""

    def __init__(self):
        self.seen = []

    def record(self, *args):
        self.seen.append(args)

    __guarded_setattr__ = __guarded_delattr__ = __guarded_setitem__ = __guarded_delitem__ = record


def environment(lib, calls):
    def traced(name, guard):
        def call(*args, **kwargs):
            calls.append([name, *map(show, args)])
            return guard(*args, **kwargs)

        return guard if calls is None else call

    guards = {
        "_getattr_": getattr,
        "_getitem_": operator.getitem,
        "_getiter_": lambda target: target,
        "_write_": lambda target: target,
        "_inplacevar_": lambda symbol, left, right: getattr(operator, IN_PLACE[symbol])(left, right),
        "_apply_": lambda function, /, *args, **kwargs: function(*args, **kwargs),
        "_unpack_sequence_": lib.Guards.guarded_unpack_sequence,
        "_iter_unpack_sequence_": lib.Guards.guarded_iter_unpack_sequence,
    }
    return {
        **{name: traced(name, guard) for name, guard in guards.items()},
        "_print_": lib.PrintCollector,
        "__metaclass__": type,
        "__name__": "program",
        "o": SimpleNamespace(a=1, b=SimpleNamespace(c=[1, 2, 3]), f=lambda *a, **k: (a, k)),
        "s": [3, 1, 4, 1, 5],
        "d": {"k": 1, (1, 2): 3},
        "entered": Entered,
    }


def verdict(result):
    # Each parser has its own words for a syntax error.
    errors = [re.sub(r"(?s)(Syntax|Indentation|Tab)Error: .*", "SyntaxError", e) for e in result.errors]
    return {
        "compiled": result.code is not None,
        "errors": errors,
        "warnings": list(result.warnings),
        "used_names": sorted(result.used_names),
    }


def program(lib, source, mode="exec", trace=True):
    try:
        result = getattr(lib, f"compile_restricted_{mode}")(source)
    except SyntaxError:
        return {"raised": "SyntaxError"}
    seen = verdict(result)
    if result.code:
        seen["calls"] = [] if trace else None
        namespace = environment(lib, seen["calls"])
        try:
            seen["value"] = show(eval(result.code, namespace))
        except Exception as error:
            seen["raised"] = type(error).__name__
        seen["names"] = {name: show(value) for name, value in namespace.items() if name[0] != "_"}
    return seen


def expression(lib, source):
    return program(lib, source, "eval")


def outcome(lib, source):
    """For programs that are too long to trace."""
    return program(lib, source, trace=False)


def interface(lib, source):
    """Runs trusted code that uses the package, and describes its last expression or its error."""
    namespace = {"ast": ast, "lib": lib, "verdict": verdict, "Guarded": Guarded, "Box": SimpleNamespace}
    for module in (lib.Guards, lib.Limits, lib.Utilities, lib.Eval, lib):
        namespace.update({name: value for name, value in vars(module).items() if name[0] != "_"})
    namespace["compile"] = compile
    *before, last = source.split("\n")
    try:
        exec("\n".join(before), namespace)
        return show(eval(last, namespace))
    except Exception as error:
        message = error.args[0] if isinstance(error, SyntaxError) else error
        # A line that ends in `# type` raises in the engine's words, not in the package's.
        return [type(error).__name__, "" if last.endswith("# type") else str(message)]


def main():
    job = json.load(sys.stdin)
    warnings.simplefilter("ignore")
    lib = importlib.import_module(job["package"])
    observe = {kind.__name__: kind for kind in (program, expression, outcome, interface)}[job["kind"]]
    print(json.dumps([observe(lib, source) for source in job["sources"]]))


main()
