"""Follows the README, the tutorial and the how-tos as a reader would, with the command from pip.

| A block | Is |
| --- | --- |
| After a sentence with "Save" that ends in "`NAME`:" | Written to that file |
| `console` | Run. It must print what is shown, where `...` is anything |
| `python` | Run. It must print what the comments after its `print` calls say |
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [
    "README.md",
    "docs/tutorial.md",
    "docs/other-programs.md",
    "docs/network.md",
    "docs/tests.md",
    *sorted(f"docs/how-to/{p.name}" for p in ROOT.glob("docs/how-to/*")),
]
# These build the project. `scripts/test-installs` does the same in the debug profile.
BUILDS = {"README.md": ["sh", "sh", "rust"]}


def run(command, folder):
    path = os.pathsep.join([str(Path(__file__).parent / "bin"), str(Path(sys.executable).parent), os.defpath])
    environment = {**os.environ, "PATH": path}
    done = subprocess.run(
        command,
        cwd=folder,
        env=environment,
        input="",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=120,
    )
    return done.stdout


def is_like(shown, printed):
    pattern = re.escape(shown.rstrip()).replace("\\.\\.\\.\\\n", "(.*\n)?").replace(r"\.\.\.", ".*")
    return re.fullmatch(pattern, printed.rstrip(), re.DOTALL) is not None


@pytest.mark.parametrize("page", PAGES)
def test_a_page_can_be_followed(page, tmp_path):
    blocks = re.findall(r"(?s)(.*?)\n```(\w*)\n(.*?)```", text := (ROOT / page).read_text())
    assert len(blocks) == text.count("```") // 2 > 0
    left = []
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    for lead, language, block in blocks:
        if saved := re.search(r"Save\s[^`]*`([^`]+)`:$", lead):
            (tmp_path / saved[1]).parent.mkdir(exist_ok=True)
            (tmp_path / saved[1]).write_text(block)
        elif language == "console":
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
                printed = run(["bash", "-c", command], tmp_path)
                assert is_like(shown, printed), f"{command}\n{printed}"
        elif language == "python":
            shown = re.findall(r"print\(.*  # (.*)", block)
            assert shown and run([sys.executable, "-c", block], tmp_path).splitlines() == shown
        else:
            left.append(language)
    assert left == BUILDS.get(page, [])


def test_other_output_is_noticed():
    assert is_like("...\nb\n", "b\n") and is_like("...\nb...\n", "a\na\nbc\n")
    assert not is_like("...\nb\n", "b\nc\n") and not is_like("", "a\n") and not is_like("a\n", "a\nb\n")


@pytest.mark.parametrize(
    "page", sorted(p.relative_to(ROOT).as_posix() for p in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", (ROOT / page).read_text(), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings], path
