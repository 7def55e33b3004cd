"""Runs programs as `[language] restricted = true` does, or as plain Python for comparison."""

import builtins
import contextlib
import io
import json
import sys
import traceback
from types import ModuleType

from _padded_cell.language import guarded as language
from _padded_cell.language.parse import parse

COMPILERS = {
    "plain": compile,
    "text": language.compile_guarded,
    "tree": lambda source, filename, mode: language.compile_guarded(
        parse(source, filename, mode), filename, mode
    ),
}


def run(source, way):
    main = sys.modules["__main__"] = ModuleType("__main__")
    main.__builtins__ = vars(builtins) if way == "plain" else language.guarded_builtins(vars(builtins))
    seen = {"error": None}
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            exec(COMPILERS[way](source, "program.py", "exec"), vars(main))
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            seen["lines"] = [frame.lineno for frame in frames if frame.filename == "program.py"]
            seen["error"] = type(error).__name__
            seen["message"] = error.msg if isinstance(error, SyntaxError) else str(error)
    return {**seen, "stdout": out.getvalue()}


job = json.load(sys.stdin)
print(json.dumps([run(source, job["way"]) for source in job["sources"]]))
