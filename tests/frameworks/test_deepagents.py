"""LangChain's own tests of a sandbox for deepagents, and a whole agent."""

import asyncio
import os
import time
from importlib.metadata import version

import pytest
from deepagents import create_deep_agent
from langchain_core.language_models.fake_chat_models import GenericFakeChatModel
from langchain_core.messages import AIMessage
from langchain_tests.integration_tests import SandboxIntegrationTests
from padded_cell.deepagents import CellSandbox

# These expect what deepagents did before 0.7. Since then its own `glob` gives absolute paths and no
# folders, and its `write` replaces a file. They test those two methods, which we inherit.
OUTDATED = [
    "test_glob",
    "test_glob_basic_pattern",
    "test_glob_hidden_files_explicitly",
    "test_glob_with_character_class",
    "test_glob_with_directories",
    "test_glob_with_question_mark",
    "test_write_existing_file_fails",
]


class TestCellSandbox(SandboxIntegrationTests):
    @pytest.fixture(autouse=True)
    def expect_outdated_tests_to_fail(self, request):
        if request.node.originalname in OUTDATED and not version("deepagents").startswith("0.6."):
            request.applymarker(pytest.mark.xfail(reason="it contradicts this deepagents", strict=True))

    @pytest.fixture(scope="class")
    @classmethod
    def sandbox(cls):
        with CellSandbox() as sandbox:
            yield sandbox


class Scripted(GenericFakeChatModel):
    def bind_tools(self, *_, **__):
        return self


def test_an_agent_writes_a_program_and_runs_it():
    calls = [
        ("write_file", {"file_path": "/tmp/work/a.py", "content": "print(6 * 7)"}),
        ("execute", {"command": "echo one; echo two >&2; python3 work/a.py"}),
    ]
    replies = [AIMessage("", tool_calls=[{"name": name, "args": args, "id": name}]) for name, args in calls]
    with CellSandbox() as sandbox:
        agent = create_deep_agent(Scripted(messages=iter([*replies, "done"])), backend=sandbox)
        messages = agent.invoke({"messages": "Go."})["messages"]
    assert messages[-2].content.startswith("one\ntwo\n42\n")


def test_a_limit_ends_the_command_and_the_files_stay():
    with CellSandbox(limits={"memory": "64MiB", "output": "1KiB"}) as sandbox:
        hog = sandbox.execute("echo kept > a; python3 -c 'import time; a = b\"x\" * 10**8; time.sleep(60)'")
        assert hog.exit_code == 124 and "`memory` limit" in hog.output
        assert sandbox.execute("seq 10000").truncated
        assert sandbox.execute("sleep 60", timeout=1).exit_code == 124
        assert sandbox.execute("cat a").output == "kept\n"


def test_a_background_job_does_not_spoil_the_file_tools():
    with CellSandbox() as sandbox:
        sandbox.execute("echo 42 > answer; (for i in $(seq 500); do echo noise; sleep 0.02; done) &")
        assert sandbox.execute("sleep 0.2; cat answer").output == "42\n"
        assert sandbox.read("/tmp/answer").error is None
        assert sandbox.edit("/tmp/answer", "42", "43").error is None
        assert sandbox.download_files(["/tmp/answer"])[0].content == b"43\n"


def test_a_background_job_that_passes_a_limit_ends_alone():
    with CellSandbox(limits={"memory": "128MiB"}) as sandbox:
        hog = "python3 -c 'import time; time.sleep(0.5); a = b\"x\" * 10**9; time.sleep(60)'"
        job = int(sandbox.execute(f"echo 42 > answer; {hog} > log 2>&1 & echo $!").output)
        for _ in range(1200):
            if not os.path.exists(f"/proc/{job}"):
                break
            time.sleep(0.05)
        assert sandbox.read("/tmp/answer").error is None
        assert asyncio.run(sandbox.aedit("/tmp/answer", "42", "43")).error is None
        told = sandbox.execute("cat answer")
        assert told.exit_code == 0 and told.output.startswith("43\npadded-cell: The background process")
        assert sandbox.upload_files([("/tmp/large", bytes(200 << 20))])[0].error
        assert sandbox.execute("cat answer").output.startswith("43\n")
