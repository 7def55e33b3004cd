"""The executor under the real smolagents, with a model that follows a script."""

import os

import PIL.Image
from padded_cell.smolagents import Executor
from smolagents import ChatMessage, CodeAgent, Model, tool


class Scripted(Model):
    def __init__(self, *steps):
        super().__init__()
        self.steps = list(steps)

    def generate(self, messages, **_):
        return ChatMessage(role="assistant", content=f"Thought: next\n<code>\n{self.steps.pop(0)}\n</code>")


def agent(*steps, executor, tools=(), **options):
    return CodeAgent(
        tools=list(tools), model=Scripted(*steps), executor=executor, verbosity_level=-1, **options
    )


@tool
def host_pid(offset: int) -> int:
    """Gives the id of the process that runs it.

    Args:
        offset: What to add.
    """
    return os.getpid() + offset


def test_tools_stay_on_the_host_and_state_lasts(pool):
    steps = [
        "x = host_pid(offset=step)\nprint('got it')\n[range(2)]",
        "import os\ntry:\n  final_answer([x, os.getpid()])\nexcept Exception:\n  pass\nprint('after')",
        "final_answer(x)",
    ]
    with agent(*steps, executor=Executor(pool=pool), tools=[host_pid]) as runner:
        ours, theirs = runner.run("task", additional_args={"step": 1})
        assert ours == os.getpid() + 1 and theirs != os.getpid()
        first, last = runner.memory.steps[1:]
        assert "got it" in first.observations and first.action_output == ["range(0, 2)"]
        assert "after" not in last.observations
        assert runner.run("again") == ours


def test_the_model_hears_of_errors_and_limits(tmp_path):
    (canary := tmp_path / "canary").write_text("sing")
    steps = [
        f"x = 1\nprint('before')\nopen({str(canary)!r}).read()",
        "print('x' * 9999)",
        "final_answer(('x' in globals(), given, host_pid(0)))",
    ]
    with agent(*steps, executor=Executor(limits={"output": 1000}), tools=[host_pid]) as runner:
        assert runner.run("task", additional_args={"given": tmp_path}) == (False, str(tmp_path), os.getpid())
        refused, ended = runner.memory.steps[1:3]
        assert "before" in refused.observations and "FileNotFoundError" in refused.error.message
        assert "`output` limit" in ended.error.message and "restarted" in ended.error.message


def test_an_image_passes_between_tools_and_managed_agents_work(pool):
    picture = PIL.Image.new("RGB", (3, 2))

    @tool
    def width(image: object) -> int:
        """Measures an image.

        Args:
            image: The image.
        """
        return image.width

    inner = agent("final_answer('inner')", executor=Executor(pool=pool), name="inner", description="Helps.")
    steps = ["width(picture), 'inner' in inner('task')", "final_answer(picture)"]
    with agent(*steps, executor=Executor(pool=pool), tools=[width], managed_agents=[inner]) as runner:
        assert runner.run("task", additional_args={"picture": picture}).to_raw() is picture
        assert runner.memory.steps[1].action_output == (3, True)
