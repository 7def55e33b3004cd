"""`[language] restricted = true`: ordinary programs run as in Python, and the rest is refused by name."""

import pytest
from language_corpus import humaneval, programs, refusals

ALLOWED = programs("allowed.txt")
FAILING = programs("failing.txt")
REFUSED = refusals()
SOURCES = [*ALLOWED.values(), *FAILING.values()]


def run(on_engine, sources, way="text"):
    return on_engine("guarded.py", {"way": way, "sources": sources})


@pytest.fixture(scope="module")
def plain(on_engine):
    return dict(zip(SOURCES, run(on_engine, SOURCES, "plain"), strict=True))


@pytest.fixture(scope="module", params=["text", "tree"])
def guarded(on_engine, request):
    sources = SOURCES + [case.source for case in REFUSED]
    return dict(zip(sources, run(on_engine, sources, request.param), strict=True))


@pytest.mark.parametrize("source", ALLOWED.values(), ids=ALLOWED)
def test_runs_as_in_python(plain, guarded, source):
    assert plain[source]["error"] is None and plain[source]["stdout"]
    assert guarded[source] == plain[source]


@pytest.mark.parametrize("source", FAILING.values(), ids=FAILING)
def test_fails_on_the_same_lines_as_in_python(plain, guarded, source):
    assert plain[source]["lines"]
    assert guarded[source] == plain[source]


@pytest.mark.parametrize("case", REFUSED, ids=lambda case: case.source)
def test_is_refused(guarded, case):
    seen = guarded[case.source]
    assert seen["error"] in (("SyntaxError",) if case.when == "compile" else ("AttributeError", "NameError"))
    assert case.message in seen["message"]
    assert "[language] restricted" in seen["message"]


def test_every_violation_is_listed_and_nothing_runs(on_engine):
    [seen] = run(on_engine, ["print(1)\n_a = 1\n\nprint.__self__\n"])
    assert [line[:7] for line in seen["message"].split("\n")] == ["Line 2:", "Line 4:"]
    assert seen["stdout"] == ""


def test_humaneval_passes_unless_it_uses_a_refused_name(on_engine):
    sources = humaneval()
    failed = [seen["message"] for seen in run(on_engine, sources) if seen["error"]]
    assert len(failed) <= 3
    assert all("Eval calls" in why or "invalid variable name" in why for why in failed), failed
