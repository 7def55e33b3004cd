"""Files keep their modes and names in the Python package."""

import os

from padded_cell import OutputFile


def test_a_file_goes_in_and_comes_out_as_it_is(either_cell):
    name = b"caf\xe9"
    either_cell.put_file(os.fsdecode(b"draft/" + name), "x", mode=0o750)
    files = either_cell.run("import os; os.rename('draft', 'final')").files
    assert files == [OutputFile("final/caf%E9", 1, b"x", 0o750, b"final/" + name)]
    assert either_cell.read_file(files[0].path) == b"x"
