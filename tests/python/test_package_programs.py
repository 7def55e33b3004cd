"""Listed programs, from Python."""

import asyncio
from pathlib import Path

import pytest
from padded_cell import AsyncCell, Cell, Pool, RExec

PROJECT = {
    "shop/prices.py": "def total(items):\n    return sum(items) - 1\n",
    "shop/test_prices.py": "from prices import total\n\ndef test_total():\n    assert total([1, 2]) == 3\n",
    "shop/.gitignore": "__pycache__\n",
}
AUTHOR = {f"GIT_{who}_{what}": "cell" for who in ("AUTHOR", "COMMITTER") for what in ("NAME", "EMAIL")}


@pytest.fixture(scope="module")
def programs():
    with Pool(
        ok_programs=["python", "pytest", "git", "sh", "cat", "sleep"], limits={"cpu": "120s", "wall": "300s"}
    ) as pool:
        yield pool


def test_a_project_is_tested_mended_and_committed(programs):
    with programs.cell() as cell:
        for path, text in PROJECT.items():
            cell.put_file(path, text)
        failing = cell.run_command(["pytest", "-q"], cwd="shop")
        assert (failing.status, failing.exit_code) == ("error", 1) and "assert 2 == 3" in failing.stdout
        cell.put_file("shop/prices.py", "def total(items):\n    return sum(items)\n")
        line = "pytest -q && git init -q && git add . && git commit -qm Mend && git clone -q . ../copy"
        done = cell.run_command(["sh", "-c", line], cwd=Path("shop"), env=AUTHOR, files=False)
        assert (done.status, done.files) == ("ok", []) and "1 passed" in done.stdout, done
        log = cell.run_command(["git", "-C", "copy", "log", "--format=%s", "--name-only"])
        assert (log.stdout.split(), log.refused) == (
            ["Mend", ".gitignore", "prices.py", "test_prices.py"],
            [],
        )


def test_joblib_has_workers_of_its_own(programs):
    with programs.cell() as cell:
        cell.r_exec("import joblib, os; work = joblib.delayed(lambda n: (n * n, os.getpid()))")
        outcome = cell.run("joblib.Parallel(2)(map(work, range(4)))")
        assert (outcome.stderr, outcome.refused) == ("", [])
        squares, workers = zip(*outcome.value, strict=True)
        assert squares == (0, 1, 4, 9) and cell.id not in workers


def test_output_is_streamed_and_a_timeout_spares_the_cell(programs):
    with programs.cell() as cell:
        cell.r_exec("kept = 1")
        pieces = []
        cell.on_output(lambda *piece: pieces.append(piece))
        outcome = cell.run_command(["sh", "-c", "cat; sleep 100"], stdin="é", timeout=2)
        assert (outcome.limit, outcome.stdout, pieces, cell.r_eval("kept")) == (
            "wall",
            "é",
            [("stdout", "é")],
            1,
        )


def test_bad_arguments_are_named(programs):
    with programs.cell() as cell:
        with pytest.raises(TypeError):
            cell.run_command("sh -c true")
        for timeout in (-1, float("nan")):
            with pytest.raises(ValueError, match="timeout"):
                cell.run_command(["sh"], timeout=timeout)


def test_an_async_cell_runs_commands():
    async def main():
        async with AsyncCell(ok_programs=["cat"]) as cell:
            return await cell.run_command(["cat"], stdin=b"text")

    assert asyncio.run(main()).stdout == "text"


def test_an_override_refuses_a_program():
    class Picky(RExec):
        def r_program(self, path, args):
            if "-n" in args:
                raise PermissionError(f"{Path(path).name} may not count")

    keys = ("ok_builtin_modules", "ok_posix_names", "ok_sys_names", "nok_builtin_names")
    with Picky(profile="standard", ok_programs=["cat"], **dict.fromkeys(keys)) as cell:
        cell.r_exec("import subprocess; subprocess.run(['cat', '/dev/null'], check=True)")
        with pytest.raises(PermissionError, match="cat may not count"):
            cell.r_exec("subprocess.run(['cat', '-n', '/dev/null'])")


def test_the_shipped_policy_for_frameworks_has_a_shell_and_the_engine():
    from padded_cell._shell import DEFAULT_CONFIG, Shell, explanation

    with Cell(DEFAULT_CONFIG, limits={"disk": "1MiB"}) as cell:
        shell = Shell(cell)
        with pytest.raises(OSError, match="`disk` limit"):
            shell.write("large", bytes(2 << 20))
        shell.write("a/b/c.py", b"import numpy; print(numpy.arange(3).sum())")
        assert (
            shell.run(["bash", "--login", "-c", "python3 a/b/c.py | awk '{print $1 + 1}' >out"]).stderr == ""
        )
        assert shell.read("/tmp/out") == b"4\n"
        assert "program no-such: it is not on `ok_programs`" in explanation(
            shell.run(["bash", "-c", "no-such"])
        )
