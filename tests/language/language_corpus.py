"""The programs that the tests run."""

from pathlib import Path
from typing import NamedTuple

from human_eval.data import read_problems


def programs(name):
    """A file in `programs/` where a line `## title` starts each program."""
    text = (Path(__file__).parent / "programs" / name).read_text(encoding="utf-8")
    pairs = [block.split("\n", 1) for block in ("\n" + text).split("\n## ")[1:]]
    found = {title: source.strip("\n") + "\n" for title, source in pairs}
    assert len(found) == len(pairs), f"{name} repeats a title"
    return found


def snippets(name):
    """A file with a program on each line, where `\\n` stands for a line break."""
    lines = (Path(__file__).parent / "programs" / name).read_text(encoding="utf-8").splitlines()
    return [line.replace("\\n", "\n") for line in lines if line and not line.startswith("#")]


class Refusal(NamedTuple):
    when: str
    message: str
    source: str


def refusals():
    return [Refusal(*line.split(" | ")) for line in snippets("refused.txt")]


def humaneval():
    """HumanEval's reference solutions, each followed by its own checks."""
    return [
        f"{task['prompt']}{task['canonical_solution']}\n{task['test']}\ncheck({task['entry_point']})\n"
        for task in read_problems().values()
    ]
