"""Run in a cell on the embedded engine: compiles each listed file, and prints those that it refuses."""

import sys
import warnings

warnings.simplefilter("ignore")
for path in sys.stdin.read().splitlines():
    # If the engine dies, the last line says of what.
    print("compiling", path)
    with open(path, "rb") as file:
        source = file.read()
    try:
        compile(source, path, "exec", dont_inherit=True)
    except Exception as error:
        print("refused", path, repr(error))
