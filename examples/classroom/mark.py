"""Marks a folder of submissions, and gives a table on the terminal and a CSV file.

An assignment is a folder with `tests.py`, `job.json` or both, and perhaps a folder `files`. A submission is a
`.py` file or a folder. docs/how-to/classroom.md has the details.
"""

import argparse
import base64
import codecs
import csv
import json
import os
import sys
import tokenize
from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

from padded_cell import Pool

MAX_BYTES = 8 << 20
MAX_FILES = 1000
LITTER = ("__pycache__", "__MACOSX", "venv", "Thumbs.db")
SIGNS = {
    "passed": ".",
    "failed": "F",
    "wrong_output": "F",
    "limit": "L",
    "skipped": "s",
    "unproven": "?",
    "not run": "-",
}


class Unreadable(Exception):
    pass


@dataclass
class Row:
    student: str
    score: float = 0
    max_score: float = 0
    verdicts: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


def decode(content: bytes) -> str:
    """As Python would, or else as an editor on Windows may have saved it."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace")
    try:
        return content.decode(tokenize.detect_encoding(BytesIO(content).readline)[0])
    except (SyntaxError, UnicodeError, LookupError):
        return content.decode("cp1252", "replace")


def entries(folder: Path) -> list[Path]:
    """Without symlinks, which could lead to the tests or to another student's work."""
    paths = sorted(folder.iterdir(), key=lambda path: path.name.casefold())
    return [
        path for path in paths if path.name[0] != "." and path.name not in LITTER and not path.is_symlink()
    ]


def walk(folder: Path) -> Iterator[Path]:
    for path in entries(folder):
        yield from walk(path) if path.is_dir() else [path] if path.is_file() else []


def read_files(folder: Path, paths: Iterator[Path]) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    size = 0
    for path in paths:
        size += path.stat().st_size
        if size > MAX_BYTES or len(files) == MAX_FILES:
            raise Unreadable(f"it has more than {MAX_BYTES >> 20} MiB or {MAX_FILES} files")
        files[os.fsencode(path.relative_to(folder)).decode(errors="replace")] = path.read_bytes()
    return files


def read_submission(path: Path, main: str) -> tuple[str, dict[str, bytes]]:
    """Its code and its files."""
    if not path.is_dir():
        if path.suffix.lower() != ".py" or not path.is_file():
            raise Unreadable("it is neither a .py file nor a folder")
        return decode(*read_files(path.parent, iter([path])).values()), {}
    # An unpacked archive often has one more folder around its files.
    while len(inside := entries(path)) == 1 and inside[0].is_dir():
        path = inside[0]
    files = read_files(path, walk(path))
    modules = [name for name in files if name.lower().endswith(".py") and "/" not in name]
    mains = [name for name in modules if name.lower() == main.lower()] or modules
    if len(mains) != 1:
        raise Unreadable(f"it has no {main}")
    return decode(files[mains[0]]), files


def read_assignment(folder: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The fields that every job has, and the files that every submission gets."""
    settings, tests, files = folder / "job.json", folder / "tests.py", folder / "files"
    try:
        job = json.loads(settings.read_bytes()) if settings.exists() else {}
    except ValueError as error:
        raise Unreadable(f"{settings}: {error}") from None
    if not isinstance(job, dict) or "files" in job:
        raise Unreadable(f"{settings} must be a JSON object without `files`, which go in {files}")
    if tests.exists():
        job["tests"] = decode(tests.read_bytes())
    if not job.get("tests") and not job.get("cases"):
        raise Unreadable(f"{folder} needs tests.py, or a job.json with `cases`")
    return job, read_files(files, walk(files)) if files.exists() else {}


def fill_in(row: Row, result: dict[str, Any]) -> None:
    if result.get("invalid"):
        row.remarks.append("NOT MARKED: " + result["error"]["message"].partition(": ")[2])
    row.score, row.max_score = result.get("score", 0), result.get("max_score", 0)
    cases = [{"name": f"case {number}", **case} for number, case in enumerate(result.get("cases", []), 1)]
    for part in cases + result.get("tests", []):
        name = part["name"]
        while name in row.verdicts:
            name += " again"
        row.verdicts[name] = part["verdict"]
        if part["verdict"] != "passed":
            why = (
                part.get("message")
                or part.get("error")
                or part["limit"]
                and f"past the {part['limit']} limit"
            )
            why = why or f"exit status {part.get('exit_code')}"
            # A module that cannot be imported fails every test in the same way.
            if not any(remark.endswith(why) for remark in row.remarks):
                row.remarks.append(f"{name}: {why}")


def mark(assignment: Path, submissions: Path, main: str, pool: Pool) -> list[Row]:
    common, given = read_assignment(assignment)
    rows: list[Row] = []

    def jobs() -> Iterator[dict[str, Any]]:
        for path in entries(submissions):
            rows.append(Row(os.fsencode(path.name).decode(errors="replace").removesuffix(".py")))
            try:
                code, files = read_submission(path, main)
            except (Unreadable, OSError, RecursionError) as error:
                rows[-1].remarks.append(f"NOT MARKED: {error}")
                continue
            listed = [
                {"path": name, "content": base64.b64encode(data).decode()}
                for name, data in (files | given).items()
            ]
            yield {**common, "id": len(rows) - 1, "code": code, "files": listed}

    for result in pool.map(jobs()):
        fill_in(rows[result["id"]], result)
    return rows


def columns_of(rows: list[Row]) -> tuple[list[str], float]:
    """The names of the cases and tests, and the full mark. A submission that fails early shows fewer."""
    best = max(rows, key=lambda row: (row.max_score, len(row.verdicts)), default=Row(""))
    return list(best.verdicts), best.max_score


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def as_text(cell: str) -> str:
    """A spreadsheet would run one that starts like a formula, also after a `;`, if it splits there."""
    cell = printable(cell).replace(";", ",")
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@＝＋－＠")) else cell


def report(rows: list[Row], table: Path) -> None:
    columns, most = columns_of(rows)
    width = max(len(printable(row.student)) for row in [Row("Student"), *rows])
    print(f"{'Student':{width}}  {'Mark':>7}  {'Tests':{len(columns)}}  First remark")
    # With a BOM, Excel reads it as UTF-8.
    with table.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["student", "mark", "out of", *map(as_text, columns), "remarks"])
        for row in rows:
            verdicts = [row.verdicts.get(name, "not run" if row.verdicts else "") for name in columns]
            points = row.score if row.verdicts else ""
            remarks = as_text(" | ".join(row.remarks)[:30_000])
            writer.writerow([as_text(row.student), points, most, *verdicts, remarks])
            signs = "".join(SIGNS.get(verdict, "E") if verdict else " " for verdict in verdicts)
            share, first = f"{points}/{most}" if row.verdicts else "-", "".join(row.remarks[:1])
            print(
                f"{printable(row.student):{width}}  {share:>7}  {signs:5}  {printable(first)[:100]}".rstrip()
            )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("assignment", type=Path)
    parser.add_argument("submissions", type=Path)
    parser.add_argument("--csv", type=Path, default=Path("marks.csv"), help="default: marks.csv")
    parser.add_argument("--main", default="main.py", help="the main file in a student's folder")
    parser.add_argument("--config", help="a policy in place of the default one")
    options = parser.parse_args()
    try:
        with Pool(config=options.config) as pool:
            rows = mark(options.assignment, options.submissions, options.main, pool)
        report(rows, options.csv)
    except (Unreadable, OSError, ValueError) as error:
        sys.exit(f"mark.py: {error}")
    return 0 if rows and all(row.verdicts for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
