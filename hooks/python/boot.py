"""What the engine runs first, already confined."""

import sys

if sys.version_info < (3, 10):  # noqa: UP036
    sys.exit("a cell needs Python 3.10 or later, and this is " + sys.version.split()[0])

# The runtime's bytecode is kept beside it. The template turns this off again.
sys.dont_write_bytecode = False

import _padded_cell  # noqa: E402

_padded_cell.load_bundle()

from _padded_cell import template  # noqa: E402

template.main()
