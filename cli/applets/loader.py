"""Starts applets in their origin's cell. It keeps folders' modules apart; the hooks do the refusing."""

from __future__ import annotations

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import ModuleType
    from typing import Any

# An applet is a module of this package, so it may be named like one of the standard library's.
PACKAGE = "applet"


def _plain(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")


class Loader:
    def __init__(self) -> None:
        # Taken now, so that a policy which hides them is noticed before any page is shown.
        self.modules, self.chdir = sys.modules, os.chdir
        self.library = [entry for entry in sys.path if not entry.startswith("/opt/ok_path/")]
        self.folder = ""
        self.parked: dict[str, dict[str, ModuleType]] = {}

    def enter(self, path: bytes) -> None:
        """Makes this the folder that `import` and `open` look in."""
        folder = os.fsdecode(path)
        self.chdir(folder)
        if self.folder:
            self.parked[self.folder] = self._take_modules()
        self.folder = folder
        self.modules.update(self.parked.pop(folder, {}))
        sys.path[:] = self.library if folder in self.library else [*self.library, folder]

    def forget(self) -> None:
        """Makes the folder's modules be read again."""
        self._take_modules()

    def _take_modules(self) -> dict[str, ModuleType]:
        def is_own(module: object) -> bool:
            names = getattr(module, "__dict__", {})
            places = [names.get("__file__")] if names.get("__file__") else names.get("__path__", ())
            return any(f"{place}/".startswith(f"{self.folder}/") for place in places)

        own = [name for name, module in list(self.modules.items()) if is_own(module)]
        return {name: self.modules.pop(name) for name in own}

    def start(self, name: str, master: object, params: dict[str, str]) -> object:
        if PACKAGE not in self.modules:
            package = self.modules[PACKAGE] = type(sys)(PACKAGE)
            package.__path__ = [self.folder]
        __import__(f"{PACKAGE}.{name}")
        members = vars(self.modules[f"{PACKAGE}.{name}"])
        classes = [v for k, v in members.items() if _plain(k) == _plain(name) and isinstance(v, type)]
        if not classes:
            raise ImportError(f"{name}.py has no class named {name!r}, in any letter case")
        return classes[-1](master, **params)

    def clean_up(self, applet: Any) -> None:
        try:
            if hasattr(applet, "__cleanup__"):
                applet.__cleanup__()
        except Exception as error:
            print(f"__cleanup__ raised {error!r}")
