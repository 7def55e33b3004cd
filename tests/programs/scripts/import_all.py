"""Imports the modules named as arguments, or else the whole standard library, and prints each one's fate."""

import importlib
import io
import json
import pkgutil
import sys
import warnings

# Importing these starts a program, opens a browser or a window, or prints.
ACTIVE = {"__main__", "antigravity", "this", "idlelib", "turtledemo", "test", "tests", "__phello__"}


def attempt(name, fates, descends):
    try:
        module = importlib.import_module(name)
    except Exception as error:
        fates[name] = repr(error)
        return
    fates[name] = None
    for inner in pkgutil.iter_modules(getattr(module, "__path__", [])) if descends else []:
        if inner.name not in ACTIVE:
            attempt(f"{name}.{inner.name}", fates, descends)


def main(named):
    warnings.simplefilter("ignore")
    fates, output, sys.stdout = {}, sys.stdout, io.StringIO()
    for name in named or sorted({*sys.stdlib_module_names, *sys.builtin_module_names} - ACTIVE):
        attempt(name, fates, not named)
    json.dump(fates, output)


main(sys.argv[1:])
