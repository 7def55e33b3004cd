"""`python -m padded_cell` is the `supervisor` command that came with this package, on this interpreter."""

import os
import sys
import sysconfig
from pathlib import Path
from typing import NoReturn


def _main() -> NoReturn:
    site = Path(__file__).parents[1]
    # pip's `--target` puts commands beside the packages. An editable install has the package elsewhere.
    is_installed = site.name in ("site-packages", "dist-packages") and len(site.parents) > 2
    folders = [(site.parents[2] if is_installed else site) / "bin", Path(sysconfig.get_path("scripts"))]
    for folder in folders:
        if os.access(folder / "supervisor", os.X_OK):
            environment = {**os.environ, "_PADDED_CELL_PYTHON": sys.executable}
            os.execve(folder / "supervisor", ["supervisor", *sys.argv[1:]], environment)
    print(
        f"supervisor: the command is not in {folders[0]}; install padded-cell again with pip", file=sys.stderr
    )
    sys.exit(125)


if __name__ == "__main__":
    _main()
