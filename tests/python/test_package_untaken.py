"""Output that the `r_` methods keep and that nobody takes."""

import re

import pytest
from padded_cell import LimitError, RExec

NOTICE = re.compile(r"\[(\d+) bytes of earlier output were dropped, .*\]\n")


def test_a_plugin_outlives_its_own_logging(cell):
    talk = cell.r_eval("lambda: print('x' * 99_999)")
    for _ in range(300):
        talk()
    kept = cell.take_output().stdout
    notice = NOTICE.match(kept)
    assert int(notice[1]) + len(kept) - notice.end() == 30_000_000
    assert 8 << 20 <= len(kept) <= 10 << 20


@pytest.mark.parametrize("end", ["\n", ""])
def test_the_newest_is_kept_whole_and_the_rest_is_counted(either_cell, end):
    either_cell.lower_limits(output=1000)
    either_cell.r_exec("import sys; print('rare', file=sys.stderr)")
    pieces = [f"€€€€€{n}€€€€€{end}" for n in range(200)]
    for piece in pieces:
        either_cell.r_exec(f"print(end={piece!r})")
    assert either_cell.run("print('own')").stdout == "own\n"
    stdout, stderr = either_cell.take_output()
    notice = NOTICE.match(stdout)
    rest = stdout[notice.end() :]
    assert rest.encode() == "".join(pieces).encode()[int(notice[1]) :] and 900 < len(rest.encode()) < 1200
    assert stderr == "rare\n" and (not end or rest.splitlines(True)[0] in pieces)
    either_cell.r_exec("print('next')")
    assert either_cell.take_output() == ("next\n", "")


def test_s_methods_on_replaced_streams_do_not_lift_the_bound(capsys):
    with RExec(limits={"output": 1000}) as r:
        for _ in range(50):
            r.r_exec("print('x' * 99)")
            r.s_exec("print(end='.')")
        kept = r.take_output().stdout
    assert int(NOTICE.match(kept)[1]) + kept.count("x" * 99 + "\n") * 100 == 5000 and len(kept) < 1400
    assert capsys.readouterr().out == "." * 50


def test_each_call_has_the_whole_limit_and_no_more(either_cell):
    either_cell.lower_limits(output=1000)
    for letter in "abc":
        either_cell.r_exec(f"print(end='{letter}' * 1000)")
    assert either_cell.take_output().stdout.endswith("]\n" + "b" * 1000 + "c" * 1000)
    pytest.raises(LimitError, either_cell.r_exec, "print(end='d' * 1001)").match("output")
