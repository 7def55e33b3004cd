"""The manuals' examples hold for `restricted`, and for RestrictedPython, which shows that they are true."""

import ast
from pathlib import Path

import pytest

SCRIPT = ast.parse((Path(__file__).parent / "scripts" / "manual.py").read_text())
FUNCTIONS = [node.name for node in SCRIPT.body if isinstance(node, ast.FunctionDef)]
EXAMPLES = [name for name in FUNCTIONS if name not in ("run", "failure", "main")]


@pytest.fixture(scope="module")
def results(on_engine, beside_oracle):
    return (
        on_engine("manual.py", {"package": "restricted", "examples": EXAMPLES}),
        beside_oracle("manual.py", {"package": "RestrictedPython", "examples": EXAMPLES}),
    )


@pytest.mark.parametrize("example", EXAMPLES)
def test_example(results, example):
    for result in results:
        assert result[example] == "ok", result[example]


def test_the_examples_in_our_own_manual(on_engine):
    page = (Path(__file__).parents[2] / "docs" / "restricted-language.md").read_text()
    sources = [block.partition("```")[0] for block in page.split("```python\n")[1:]]
    assert [seen["stdout"] for seen in on_engine("guarded.py", {"way": "plain", "sources": sources})] == [
        """240\n('Line 1: "__dict__" is an invalid attribute name because it starts with "_".',)\n""",
        "('Line 2: While statements are not allowed.',)\n",
    ]
