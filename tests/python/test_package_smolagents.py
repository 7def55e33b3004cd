"""The executor under the real smolagents, with a model that follows a script."""

import dataclasses
import enum
import os
import uuid
from pathlib import Path

import PIL.Image
import pydantic
import pytest
from padded_cell.smolagents import Executor
from smolagents import AgentImage, ChatMessage, CodeAgent, Model, tool
from smolagents.local_python_executor import InterpreterError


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
        "x = 2\nprint('x' * 9999)",
        "assert x == 1\nimport posix\nposix.fork = None",
        "posix.abort()",
        "final_answer(('x' in globals(), given, host_pid(0)))",
    ]
    with agent(*steps, executor=Executor(limits={"output": 1000}), tools=[host_pid]) as runner:
        assert runner.run("task", additional_args={"given": tmp_path}) == (False, str(tmp_path), os.getpid())
        refused, recovered, kept, ended = runner.memory.steps[1:5]
        assert "before" in refused.observations and "FileNotFoundError" in refused.error.message
        assert "`output` limit" in recovered.error.message and "as they were" in recovered.error.message
        assert kept.error is None and "restarted" in ended.error.message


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


def test_an_image_that_the_code_made_or_changed_is_an_image(pool):
    picture = AgentImage(PIL.Image.new("RGB", (3, 2), "red"))
    steps = [
        "import PIL.Image\nfinal_answer(PIL.Image.new('P', (4, 5), 'blue'))",
        "picture.putpixel((0, 0), (0, 0, 255))\nfinal_answer(picture)",
    ]
    with agent(*steps, executor=Executor(pool=pool)) as runner:
        for size in [(4, 5), (3, 2)]:
            image = runner.run("task", additional_args={"picture": picture}).to_raw()
            assert (image.size, image.convert("RGB").getpixel((0, 0))) == (size, (0, 0, 255))


class Size(enum.Enum):
    LARGE = 3


class Order(pydantic.BaseModel):
    key: uuid.UUID
    size: Size
    receipt: Path


@dataclasses.dataclass
class Page:
    orders: list
    client: object


@pytest.mark.parametrize("engine", ["pool", "embedded_pool"])
def test_ordinary_objects_are_usable_and_go_back(request, engine):
    order = Order(key=uuid.UUID(int=7), size=Size.LARGE, receipt="/a/b.pdf")
    page, given = Page([order], object()), []
    executor = Executor(pool=request.getfixturevalue(engine))
    executor.send_tools({"fetch": lambda: page, "take": lambda *values: given.extend(values)})
    code = """
page = fetch()
order = page.orders[0]
take(order, order.key, order.size, order.receipt, page['client'])
seen = order.key.int, order.size.name, order.receipt.name, order.receipt + '.bak', sorted(page.keys())
order.receipt = '/etc/passwd'
take(order)
seen"""
    assert executor(code).output == (7, "LARGE", "b.pdf", "/a/b.pdf.bak", ["client", "orders"])
    assert given[0] is order and given[1:5] == [order.key, Size.LARGE, "/a/b.pdf", page.client]
    assert given[5] == {"key": str(order.key), "size": 3, "receipt": "/etc/passwd"}
    executor.cleanup()


def test_the_length_of_what_is_printed_is_bounded(pool):
    steps = ["display('shown')\nprint('x' * 5000)\n1", "final_answer(0)"]
    for own, agents, most in [(None, 100, 100), (40, 100, 40), (None, None, 5000)]:
        executor = Executor(pool=pool, max_print_outputs_length=own)
        with agent(*steps, executor=executor, max_print_outputs_length=agents) as runner:
            runner.run("task")
            logs = runner.memory.steps[1].observations.partition("logs:\n")[2].partition("Last output")[0]
            assert most // 2 <= logs.count("x") <= most + 1 and logs.endswith("'shown'\n")


def test_a_step_that_keeps_waiting_for_lost_threads_restarts_python():
    executor = Executor()
    executor.send_tools({"tool": lambda: 7})
    executor("import os, threading\nthreading.Thread(target=threading.Event().wait, daemon=True).start()")
    wait = "threading.Event().wait()"
    for code, told in [
        ("os.mkdir('work'); os.abort()", "as they were"),
        (wait, "were lost"),
        (wait, "restarted"),
    ]:
        with pytest.raises(InterpreterError, match=told):
            executor(code)
    assert executor("'os' in dir(), __import__('os').listdir(), tool()").output == (False, ["work"], 7)
    executor.cleanup()


def test_the_model_is_told_of_an_interrupt_and_of_a_file_that_has_changed():
    executor = Executor(limits={"wall": "3s"})
    with pytest.raises(InterpreterError, match="interrupted, and the variables are as it left them"):
        executor("import os, time; log = open('log', 'w'); time.sleep(60)")
    with pytest.raises(InterpreterError, match="as they were"):
        executor("print('a line', file=log, flush=True); os.abort()")
    assert "[Newer than the variables: /tmp/log." in executor.state["_print_outputs"]
    executor.cleanup()
