"""Inspect's own checks of a sandbox, and a whole evaluation."""

import anyio
import pytest
from inspect_ai import Task, eval_async
from inspect_ai.dataset import Sample
from inspect_ai.model import ModelOutput, ModelUsage, get_model
from inspect_ai.scorer import includes
from inspect_ai.solver import generate, use_tools
from inspect_ai.tool import bash, python
from inspect_ai.util._sandbox.self_check import *  # noqa: F403
from padded_cell.inspect_ai import CellEnvironment

NEED_ANOTHER_USER = ("test_exec_as_user", "test_read_file_as_user", "test_write_file_as_user")


@pytest.fixture
async def sandbox_env(request):
    if request.node.originalname in NEED_ANOTHER_USER:
        request.applymarker(
            pytest.mark.xfail(reason="it adds a user as root, and a cell has one user", strict=True)
        )
    environments = await CellEnvironment.sample_init("check", None, {})
    yield environments["default"]
    await CellEnvironment.sample_cleanup("check", None, environments, False)


async def evaluate(calls, sandbox, tmp_path):
    """What the tools gave a scripted model."""
    outputs = [ModelOutput.for_tool_call("mockllm/model", *call) for call in calls]
    outputs.append(ModelOutput.from_content("mockllm/model", "12"))
    for output in outputs:
        # Otherwise the model would download a tokenizer to count with.
        output.usage = ModelUsage()
    model = get_model("mockllm/model", custom_outputs=outputs)
    sample = Sample("Add up.", target="12", files={"data/numbers": "3\n4\n5\n"}, setup="echo ready > mark")
    solver = [use_tools(bash(timeout=3), python()), generate()]
    [log] = await eval_async(
        Task([sample], solver=solver, scorer=includes(), sandbox=sandbox), model, log_dir=str(tmp_path)
    )
    assert log.status == "success", log.error
    return [
        message.error.type if message.error else message.text
        for message in log.samples[0].messages
        if message.role == "tool"
    ]


async def test_an_evaluation_finds_the_sandbox_by_its_name(tmp_path):
    calls = [
        ("bash", {"command": "cat mark; wc -l < data/numbers"}),
        ("bash", {"command": "sleep 60"}),
        ("python", {"code": "print(sum(map(int, open('data/numbers'))))"}),
    ]
    assert await evaluate(calls, "padded-cell", tmp_path) == ["ready\n3\n", "timeout", "12\n"]


async def test_a_cancelled_command_ends_and_the_sandbox_goes_on(sandbox_env):
    with anyio.move_on_after(1):
        await sandbox_env.exec(["sh", "-c", "echo $$ >id; sleep 600"])
    with anyio.fail_after(60):
        assert "No such process" in (await sandbox_env.exec(["sh", "-c", "kill -0 $(cat id)"])).stderr


async def test_a_result_holds_nothing_of_a_background_job(sandbox_env):
    await sandbox_env.exec(["bash", "-c", "(for i in $(seq 500); do echo noise; sleep 0.02; done) &"])
    assert (await sandbox_env.exec(["bash", "-c", "sleep 0.2; echo 42"])).stdout == "42\n"
