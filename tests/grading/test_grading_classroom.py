"""The classroom example, on submissions as they really arrive."""

import csv
import shutil
import subprocess
import sys

from grading_support import HERE

EXAMPLE = HERE.parents[1] / "examples/classroom"
RIGHT = "# Zoë\n" + (EXAMPLE / "submissions/right.py").read_text()


def mark(folder, assignment=EXAMPLE / "assignment"):
    command = [sys.executable, EXAMPLE / "mark.py", assignment, folder / "class"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    with (folder / "marks.csv").open(encoding="utf-8-sig", newline="") as file:
        return done, {row["student"]: row for row in csv.DictReader(file)}


def hand_in(folder, files):
    for name, content in files.items():
        (path := folder / "class" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def test_files_as_they_are_saved_get_their_marks(tmp_path):
    saved = {
        f"{name}.py": RIGHT.replace("\n", "\r\n").encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")
    }
    hand_in(
        tmp_path, {**saved, "nested/task/stats.py": RIGHT, "nested/__MACOSX/._stats.py": "", ".DS_Store": ""}
    )
    done, rows = mark(tmp_path)
    assert {name: row["mark"] for name, row in rows.items()} == dict.fromkeys(
        ["cp1252", "nested", "utf-16", "utf-8-sig"], "8"
    )
    assert done.returncode == 0


def test_what_cannot_be_marked_has_a_row_that_says_why(tmp_path):
    files = {
        "a.zip": "",
        "b/x.py": "",
        "b/y.py": "",
        "c.py": b"#" * (9 << 20),
        "d.py": "def (",
        "e.py": RIGHT,
    }
    hand_in(tmp_path, {**files, "f/main.py": "print(open('tests.txt').read())"})
    (tmp_path / "class/f/tests.txt").symlink_to(EXAMPLE / "assignment/tests.py")
    done, rows = mark(tmp_path)
    assert [row["mark"] for row in rows.values()] == ["", "", "", "0", "8", "0"] and done.returncode == 1
    causes = ["neither a .py file", "no main.py", "more than 8 MiB", "SyntaxError", "", "FileNotFoundError"]
    assert all(cause in row["remarks"] for cause, row in zip(causes, rows.values(), strict=True))


def test_students_text_stays_text(tmp_path):
    hand_in(tmp_path, {"=1+1.py": "raise OSError('\x1b[2J;=2+2')", " @a\n\x1b[31m.py": ""})
    done, rows = mark(tmp_path)
    assert list(rows) == ["' @a\\n\\x1b[31m", "'=1+1"] and ";" not in rows["'=1+1"]["remarks"]
    assert "\x1b" not in done.stdout and len(done.stdout.splitlines()) == 3


def test_broken_tests_give_nobody_a_zero(tmp_path):
    hand_in(tmp_path, {"a.py": RIGHT})
    assignment = shutil.copytree(EXAMPLE / "assignment", tmp_path / "assignment")
    (assignment / "tests.py").write_text("assert (")
    done, rows = mark(tmp_path, assignment)
    assert (done.returncode, rows["a"]["mark"]) == (1, "") and "tests: SyntaxError" in rows["a"]["remarks"]


def test_an_assignment_can_stop_at_the_first_failure(tmp_path):
    hand_in(tmp_path, {"a.py": "print(0)", "b.py": RIGHT})
    assignment = shutil.copytree(EXAMPLE / "assignment", tmp_path / "assignment")
    settings = assignment / "job.json"
    settings.write_text(settings.read_text().replace("{", '{"stop_at_failure": true,', 1))
    _, rows = mark(tmp_path, assignment)
    found = [(row["mark"], row["out of"], row["tenths"]) for row in rows.values()]
    assert found == [("0", "8", "not run"), ("8", "8", "passed")]
