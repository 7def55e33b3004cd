"""`restricted` against the RestrictedPython package, which is used only through its interface."""

import pytest
from language_corpus import humaneval, snippets

SOURCES = {
    "program": snippets("statements.txt"),
    "expression": snippets("expressions.txt"),
    "interface": snippets("interface.txt"),
}


@pytest.fixture(scope="module")
def observed(on_engine, beside_oracle):
    found = {}
    for kind, sources in SOURCES.items():
        ours = on_engine("observe.py", {"package": "restricted", "kind": kind, "sources": sources})
        theirs = beside_oracle(
            "observe.py", {"package": "RestrictedPython", "kind": kind, "sources": sources}
        )
        found[kind] = dict(zip(sources, zip(ours, theirs, strict=True), strict=True))
    return found


@pytest.mark.parametrize(("kind", "source"), [(k, s) for k, sources in SOURCES.items() for s in sources])
def test_same_as_restrictedpython(observed, kind, source):
    ours, theirs = observed[kind][source]
    assert ours == theirs


# Where RestrictedPython changes what a program means, `restricted` keeps Python's meaning.
@pytest.mark.parametrize(
    ("source", "x"),
    [
        ("n = iter(['ab', 'cd']); y = a, b = next(n); x = y + a + b", "'abab'"),
        ("with entered((1, 2)) as (a, b), entered(b) as x: pass", "2"),
        ("def f():\n  'text'\n  print(1)\n  return printed\nx = getattr(f, '__doc__')", "'text'"),
        ("print(1, flush=True); x = printed", "'1\\n'"),
        ("def f(a: o.a): pass\nx = getattr(f, '__annotations__')['a']", "1"),
    ],
)
def test_keeps_the_meaning_of_python(on_engine, source, x):
    [seen] = on_engine("observe.py", {"package": "restricted", "kind": "program", "sources": [source]})
    assert seen["names"]["x"] == x


def test_class_keywords_are_passed_on(on_engine):
    source = "class A(dict, unexpected=1): pass"
    [seen] = on_engine("observe.py", {"package": "restricted", "kind": "program", "sources": [source]})
    assert seen["raised"] == "TypeError"


def test_an_expression_unpacks_and_names_what_it_lacks(on_engine):
    sources = [
        "RestrictionCapableEval('[i + j for i, j in a]')(a=[(1, 2)])",
        "RestrictionCapableEval('a')()",
    ]
    seen = on_engine("observe.py", {"package": "restricted", "kind": "interface", "sources": sources})
    assert seen == [["list", "3"], ["NameError", "name 'a' is not defined"]]


def test_humaneval_gets_the_same_verdicts_and_results(on_engine, beside_oracle):
    job = {"kind": "outcome", "sources": humaneval()}
    ours = on_engine("observe.py", {"package": "restricted", **job})
    theirs = beside_oracle("observe.py", {"package": "RestrictedPython", **job})
    assert sum(seen["compiled"] and "raised" not in seen for seen in theirs) > 140
    for source, mine, oracle in zip(job["sources"], ours, theirs, strict=True):
        assert mine == oracle, source
