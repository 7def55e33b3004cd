"""Runs `supervisor applets`, and writes small sites for it."""

import http.client
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path
from urllib.parse import urlsplit

ROOT = Path(__file__).parents[2]
GALLERY = ROOT / "examples" / "applets"
COMMAND = os.environ.get("PADDED_CELL_TEST_SUPERVISOR", str(ROOT / "target" / "debug" / "supervisor"))
ENGINES = {
    "rustpython": ["--engine", "rustpython"],
    "cpython": ["--python", os.environ.get("PADDED_CELL_TEST_PYTHON", sys.executable)],
}

# An applet that runs this stays busy until the test fills in its entry `Gate`. So no clock decides a race.
GATE = """
        import time
        gate = master.entry(placeholder="Gate")
        def wait():
            while not gate.get("text"):
                time.sleep(0.01)
"""


class Supervisor:
    def __init__(self, page, options, log, engine="cpython"):
        self.log = log
        with log.open("w") as stderr:
            command = [COMMAND, "applets", page, *ENGINES[engine], *options]
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True)
        self.url = self.process.stdout.readline().strip()
        assert self.url.startswith("http://127.0.0.1:"), log.read_text()

    def get(self, path, **headers):
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=60)
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        response.body = b"" if response.status == 101 else response.read()
        connection.close()
        return response

    def descendants(self):
        """The processes beneath the command that are still running."""
        parents = {}
        for stat in Path("/proc").glob("[0-9]*/stat"):
            try:
                state, parent = stat.read_text().rpartition(")")[2].split()[:2]
            except (OSError, ValueError):
                continue
            if state != "Z":
                parents[int(stat.parent.name)] = int(parent)
        family = {self.process.pid}
        while more := {child for child, parent in parents.items() if parent in family} - family:
            family |= more
        return family - {self.process.pid}

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log.read_text()
        self.process.stdout.close()
        assert "panicked" not in self.log.read_text()


def run(*arguments, cwd=None):
    return subprocess.run([COMMAND, *arguments], cwd=cwd, capture_output=True, text=True, timeout=60)


def write(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).encode())
    return folder


def applet(body, name="Demo"):
    """A module whose class runs `body` when it is made."""
    body = textwrap.indent(textwrap.dedent(body), " " * 8)
    return f"class {name}:\n    def __init__(self, master, **params):\n{body}\n"


def tag(id="demo", codebase="", classid="demo.py", inside=""):
    return (
        f'<object id="{id}" classid="{classid}" codebase="{codebase}" width=320 height=240>{inside}</object>'
    )


def one_applet(folder, body, page=None):
    return write(folder, {"index.html": page or tag(), "demo.py": applet(body)})


def is_in_sight(element):
    """Whether the element has a size, and is what the user sees near its top, middle and bottom."""
    return element.evaluate("""element => {
        const { x, y, width, height } = element.getBoundingClientRect();
        const at = (down) => element.getRootNode().elementFromPoint(x + width / 2, y + down);
        return height > 8 && [2, height / 2, height - 2].every((down) => element.contains(at(down)));
    }""")


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
