"""`supervisor mcp`, through the official client."""

import asyncio
import base64
import io
import json
import os
import select
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest
from mcp import Client, StdioServerParameters

SUPERVISOR = os.environ.get("PADDED_CELL_TEST_SUPERVISOR") or str(
    Path(__file__).parents[2] / "target/debug/supervisor"
)
both_engines = pytest.mark.parametrize("engine", ["cpython", "rustpython"])


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def arguments(tmp_path):
    """The code can write to `/out`, to say that it has started."""
    (tmp_path / "out").mkdir()
    (config := tmp_path / "rexec.toml").write_text(
        '[[files]]\npath = "out"\nat = "/out"\nwrite = true\n'
        '[limits]\nwall = "10m"\ncpu = "90s"\noutput = "1MiB"\n'
    )
    return ["mcp", "--config", str(config), "--python", sys.executable]


@pytest.fixture
def connect(arguments):
    def client(engine="cpython", **options):
        server = StdioServerParameters(command=SUPERVISOR, args=[*arguments, "--engine", engine])
        return Client(server, read_timeout_seconds=120, **options)

    return client


async def run(client, code):
    result = await client.call_tool("run_python", {"code": code})
    return result.content[0].text, result.is_error


async def until_started(tmp_path):
    for _ in range(3000):
        if (tmp_path / "out/started").exists():
            return
        await asyncio.sleep(0.02)
    pytest.fail("the code never started")


@pytest.mark.anyio
@both_engines
@pytest.mark.parametrize("mode", ["auto", "legacy"])
async def test_a_session_lasts_until_it_is_reset(connect, engine, mode):
    async with connect(engine, mode=mode) as client:
        tools = {tool.name: tool for tool in (await client.list_tools()).tools}
        assert sorted(tools) == ["reset", "run_python"]
        for fact in ["no network", "read and write /out", "90s of CPU", "output 1MiB"]:
            assert fact in tools["run_python"].description
        assert await run(client, "x = 20") == ("[No output]", False)
        assert await run(client, "print('hei'); str(x + 22)") == ("hei\n'42'", False)
        assert await run(client, "n = open('a', 'w').write('abc')") == ("[Wrote /tmp/a, 3 bytes]", False)
        await client.call_tool("reset", {})
        assert await run(client, "import os; 'x' in dir(), os.path.exists('a')") == ("(False, False)", False)


@pytest.mark.anyio
@both_engines
async def test_the_model_is_told_what_went_wrong(connect, engine):
    async with connect(engine) as client:
        await run(client, "x = 1")
        for code, told in [
            ("print('first'); 1 / 0", "first\nTraceback"),
            ("input()", "EOFError"),
            ("open('/out/../etc/passwd')", "[Refused"),
            ("raise SystemExit(3)", "exited with status 3"),
        ]:
            text, is_error = await run(client, code)
            assert is_error and told in text and "session has ended" not in text
        mistaken = await client.call_tool("run_python", {"source": "x"})
        assert mistaken.is_error and "`source`" in mistaken.content[0].text
        assert await run(client, "x") == ("1", False)
        text, is_error = await run(client, "print('start', '€' * 1_000_000)")
        assert is_error and text.startswith("start €") and len(text.encode()) < 17_000
        assert "bytes left out" in text and "`output` limit" in text and "session goes on" in text
        assert await run(client, "x") == ("1", False)
        await run(client, "import posix; posix.fork = None")
        text, is_error = await run(client, "posix.abort()")
        assert is_error and "SIGABRT" in text and "the variables are gone. The files are kept" in text
        assert await run(client, "'x' in dir()") == ("False", False)


@pytest.mark.anyio
async def test_the_model_is_told_of_a_process_that_ended_between_calls(connect):
    async with connect() as client:
        pid = int((await run(client, "import os; os.mkdir('work'); os.getpid()"))[0])
        process = os.pidfd_open(pid)
        os.kill(pid, signal.SIGKILL)
        assert select.select([process], [], [], 60)[0]
        os.close(process)
        text, is_error = await run(client, "'os' in dir(), __import__('os').listdir()")
        assert text.endswith("The files are kept.]\n(False, ['work'])") and not is_error


@pytest.mark.anyio
async def test_charts_come_back_as_images(connect):
    async with connect() as client:
        code = "import matplotlib.pyplot as plt\nplt.figure(figsize=(3, 2)); plt.plot([1, 3, 2])\n"
        for ending in ["plt.show()", "plt.savefig('chart.png')"]:
            _, image = (await client.call_tool("run_python", {"code": code + ending})).content
            assert image.mime_type == "image/png"
            assert matplotlib.image.imread(io.BytesIO(base64.b64decode(image.data))).shape[:2] == (200, 300)
        many = "for n in range(30): open(f'{n}.png', 'wb').write(open('chart.png', 'rb').read() + bytes(n))"
        text, *rest = (await client.call_tool("run_python", {"code": many})).content
        assert [block.type for block in rest] == ["image"] * 8 + ["resource_link"] * 20
        assert "too many images" in text.text and "[and 10 more]" in text.text
        fake = await client.call_tool("run_python", {"code": "open('fake.png', 'w').write('text')"})
        assert [block.type for block in fake.content] == ["text", "resource_link"]


@pytest.mark.anyio
@both_engines
@pytest.mark.parametrize("handler", [None, "SIG_IGN", "SIG_DFL"])
async def test_cancelling_interrupts_and_then_aborts_the_call(connect, tmp_path, engine, handler):
    async with connect(engine) as client:
        await run(client, "import signal, time; x = 1")
        if handler:
            await run(client, f"signal.signal(signal.SIGINT, signal.{handler})")
        call = asyncio.create_task(run(client, "x = 2; open('/out/started', 'w').close(); time.sleep(300)"))
        await until_started(tmp_path)
        call.cancel()
        await asyncio.wait([call])
        text, _ = await run(client, "x")
        assert text.endswith("before it.]\n1") if handler else text == "2"


@pytest.mark.anyio
@pytest.mark.parametrize("leave", [subprocess.Popen.terminate, lambda server: server.stdin.close()])
async def test_the_server_goes_with_its_client(arguments, tmp_path, leave):
    hello = {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "t", "version": "1"}}
    code = "import time; open('/out/started', 'w').close(); time.sleep(300)"
    server = subprocess.Popen(
        [SUPERVISOR, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    try:
        for message in [
            {"id": 1, "method": "initialize", "params": hello},
            {"method": "notifications/initialized"},
            {"id": 2, "method": "tools/call", "params": {"name": "run_python", "arguments": {"code": code}}},
        ]:
            print(json.dumps({"jsonrpc": "2.0", **message}), file=server.stdin, flush=True)
        await until_started(tmp_path)
        leave(server)
        assert server.wait(60) == 0
    finally:
        server.kill()


def test_a_request_that_cannot_be_read_gets_an_answer(arguments):
    hello = {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "t", "version": "1"}}
    with subprocess.Popen([SUPERVISOR, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:

        def ask(line):
            server.stdin.write(line.encode() + b"\r\n")
            server.stdin.flush()
            assert select.select([server.stdout], [], [], 60)[0], "there is no answer"
            return json.loads(server.stdout.readline())

        def call(code):
            params = f'{{"name": "run_python", "arguments": {{"code": {code}}}}}'
            return ask(f'{{"jsonrpc": "2.0", "id": "x", "method": "tools/call", "params": {params}}}')

        ask("\ufeff" + json.dumps({"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": hello}))
        server.stdin.write(b'{"jsonrpc": "2.0", "method": "notifications/initialized"}\nnot JSON\n\n')
        for code, cause in [
            ("[" * 200 + "]" * 200, "nested more than 120 deep"),
            ("[" + "0," * 5_000_000 + "0]", "more than 100000 values"),
            ('"' + "x" * (17 << 20) + '"', "past 16 MiB"),
            ('"\\ud800"', "escape"),
        ]:
            answer = call(code)
            assert answer["id"] == "x" and cause in answer["error"]["message"]
        brackets = json.dumps(f"len('\"{'[,' * 200_000}')")
        assert call(brackets)["result"]["content"][0]["text"] == "400001"
