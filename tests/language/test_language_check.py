"""What can be reported about a file without running it."""

import pytest
from language_corpus import programs, refusals


@pytest.fixture(scope="module")
def check(on_engine):
    def reports(*sources, **rules):
        encoded = [(source if isinstance(source, bytes) else source.encode()).hex() for source in sources]
        return on_engine("check.py", {"sources": encoded, "rules": rules})

    return reports


def places(report):
    return [(found["line"], found["col"]) for found in report["violations"]]


def messages(report):
    return "\n".join(found["message"] for found in report["violations"])


def test_reports_places_and_used_names(check):
    [report] = check("total = price * 2\nif total:\n    é = '😀'; _x = é.__class__\n", restricted=True)
    assert places(report) == [(3, 14), (3, 19)]
    assert report["used_names"] == ["price", "total", "é"]


def test_passes_what_runs(check):
    reports = check(*programs("allowed.txt").values(), restricted=True)
    assert [messages(report) for report in reports if report["violations"]] == []


def test_sees_what_is_refused(check):
    cases = [case for case in refusals() if case.when != "run"]
    for case, report in zip(cases, check(*(case.source for case in cases), restricted=True), strict=True):
        assert case.message in messages(report), case.source


def test_the_language_is_whole_unless_restricted(check):
    [report] = check("_x = eval('1').__class__\nfrom math import *")
    assert report["violations"] == []


def test_modules(check):
    source = (
        "import math, socket\nfrom json.decoder import scanstring\nfrom . import sibling\n"
        "__import__('ssl')\nfrom importlib import import_module as load\nload('zlib')\n"
    )
    [report] = check(source, ok_modules=["math", "importlib"])
    named = [found["message"].split()[0] for found in report["violations"]]
    assert named == ["socket", "json.decoder", "ssl", "zlib"]
    assert places(report) == [(1, 14), (2, 1), (4, 1), (6, 1)]


def test_names_of_os_and_sys_through_aliases(check):
    source = (
        "import os as o, sys\no.getcwd(); o.path.join('a'); sys.argv; sys.maxsize\n"
        "o.remove('a')\nfrom os import mkdir\nalias = sys\nalias.modules\ngetattr(o, 'rmdir')\n"
        "getattr(o, 'rmdir', None)\ndef f(o): o.remove(1)\n"
    )
    [report] = check(source, ok_posix_names=["getcwd"], ok_sys_names=["maxsize"])
    assert [line for line, _ in places(report)] == [3, 4, 6, 7]
    assert "ok_posix_names" in messages(report) and "ok_sys_names" in messages(report)


def test_builtins_unless_the_program_binds_the_name(check):
    source = "open('a')\ndef f(open): open()\nimport builtins\nbuiltins.open\nclass A:\n  def open(s): open()"
    [report] = check(source, nok_builtin_names=["open"])
    assert [line for line, _ in places(report)] == [1, 4, 6]
    assert "nok_builtin_names" in messages(report)


def test_files_as_people_save_them(check):
    text = "# café\nname = 'é'; _x = 1\n\f\n_y = 2\n"
    reports = check(
        text,
        text.encode("utf-8-sig"),
        text.encode("utf-16"),
        ("\ufeff" + text).encode("utf-16-be"),
        text.encode("utf-32"),
        text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        text.rstrip(),
        text.replace("café", "coding: latin-1").encode("latin-1"),
        restricted=True,
    )
    assert [places(report) for report in reports] == [[(2, 13), (4, 1)]] * 9


@pytest.mark.parametrize(
    ("source", "line", "cause"),
    [
        (b"x = 1\ny = (\n", 2, "SyntaxError"),
        (b"x = 1\nreturn x\n", 2, "outside function"),
        (b"x = 1\ny = '\xe9'\n", 2, "save the file as UTF-8"),
        (b"x = 1\n\0", 2, "null bytes"),
        ("x = 1\ny".encode("utf-16")[:-1], 2, "not valid utf-16"),
        (b"# coding: nonesuch\n", 1, "nonesuch"),
        (b"# coding: hex\n", 1, "hex"),
    ],
)
def test_a_file_that_python_cannot_read(check, source, line, cause):
    [report] = check(source)
    assert [found["line"] for found in report["violations"]] == [line]
    assert cause in messages(report)


def test_an_empty_file(check):
    assert check(b"", restricted=True) == [{"violations": [], "used_names": []}]


def test_cycles_and_long_chains_of_aliases_end(check):
    source = "import os\na = b\nb = a\na.x\n" + "os = os.path\n" * 500 + "os.remove\n"
    [report] = check(source, ok_posix_names=[])
    assert places(report) == [(505, 1)]
