"""The cell's side of the hooks. None of it is trusted: the supervisor decides everything.

The modules that every template needs are kept compiled in one bundle, which loads in half the time.
"""

import marshal
import sys
from _frozen_importlib_external import MAGIC_NUMBER, SourceFileLoader

RUNTIME = __file__.rsplit("/", 2)[0]
_BUNDLE = f"{RUNTIME}/bundle-{sys.implementation.name}-{MAGIC_NUMBER.hex()}"
_is_bundled = False


def load_bundle() -> None:
    global _is_bundled
    try:
        with open(_BUNDLE, "rb", buffering=0) as file:
            bundle = marshal.loads(file.read())
    except (OSError, EOFError, ValueError):
        return
    for name, code in bundle:
        module = sys.modules[name] = type(sys)(name)
        module.__file__, (package, _, child) = code.co_filename, name.rpartition(".")
        setattr(sys.modules[package], child, module)
        if code.co_filename.endswith("/__init__.py"):
            package, module.__path__ = name, [code.co_filename.rpartition("/")[0]]
        module.__package__ = package
        exec(code, vars(module))
    _is_bundled = True


def save_bundle() -> None:
    """Also compiles what a cell may import later, since cells cannot write bytecode."""
    if _is_bundled:
        return
    import os

    paths = [f"{folder}/{name}" for folder, _, names in os.walk(RUNTIME) for name in names]
    codes = {path: SourceFileLoader("", path).get_code("") for path in paths if path.endswith(".py")}
    # A module takes its place in `sys.modules` when its import ends, so each follows those that it needs.
    loaded = [
        (name, module.__file__) for name, module in sys.modules.items() if name.startswith(f"{__name__}.")
    ]
    draft = f"{_BUNDLE}.{os.urandom(8).hex()}"
    try:
        with open(draft, "wb") as file:
            file.write(marshal.dumps([(name, codes[str(path)]) for name, path in loaded]))
        os.rename(draft, _BUNDLE)
    except OSError:
        # The next start is only slower.
        return
