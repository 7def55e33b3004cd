"""A subclass of the classic RExec whose code may write in one folder of the host, and nowhere else."""

import os
import tempfile
from typing import IO, Any

from padded_cell import RExec


class TmpWriter(RExec):
    def __init__(self, folder: str) -> None:
        super().__init__()
        self.folder = folder

    def r_open(self, filename: str | os.PathLike[str], mode: str = "r", bufsize: int = -1) -> IO[Any]:
        # The path is absolute and has no `..` in it.
        if os.path.dirname(filename) != self.folder:
            raise OSError(f"{filename} is outside {self.folder}")
        return open(filename, mode, bufsize)


with tempfile.TemporaryDirectory() as folder, TmpWriter(folder) as restricted:
    restricted.add_module("__main__").folder = folder
    restricted.r_exec("with open(folder + '/note', 'w') as note: note.write('hello')")
    print(os.listdir(folder))
    try:
        restricted.r_exec("open(folder + '/../note', 'w')")
    except OSError as error:
        print(error)
