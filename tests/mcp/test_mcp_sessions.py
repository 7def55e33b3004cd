"""Sessions, the user's files and resources, through the official client."""

import asyncio
import base64
import io
import os
import platform
import subprocess
import sys

import openpyxl
import PIL.Image
import pytest
from mcp import Client, MCPError, StdioServerParameters
from test_mcp import SUPERVISOR, anyio_backend  # noqa: F401

pytestmark = pytest.mark.anyio
SALES = "month,region,amount\n" + "".join(f"{n % 12 + 1},{'NS'[n % 2]},{n * 7 % 50}\n" for n in range(120))


def connect(*arguments, **options):
    server = StdioServerParameters(
        command=SUPERVISOR, args=["mcp", "--python", sys.executable, *map(str, arguments)]
    )
    return Client(server, read_timeout_seconds=120, **options)


async def run(client, code, **more):
    return await client.call_tool("run_python", {"code": code, **more})


async def text(client, code, **more):
    return (await run(client, code, **more)).content[0].text


def has_colour(image, colour):
    picture = PIL.Image.open(io.BytesIO(base64.b64decode(image.data))).convert("RGB")
    return colour in {found for _, found in picture.getcolors(1 << 20)}


async def test_a_whole_analysis(tmp_path):
    (sales := tmp_path / "sales 2026.csv").write_text(SALES)
    settings = [
        "--set",
        "limits.cpu=8s",
        "--set",
        "limits.wall=120s",
        "--set",
        'preload=["matplotlib.pyplot"]',
    ]
    async with connect("--file", sales, "--out", tmp_path / "out", *settings) as client:
        (tool,) = [tool for tool in (await client.list_tools()).tools if tool.name == "run_python"]
        for fact in [f"Python {platform.python_version()}", "pandas, ", "openpyxl", "/tmp/sales 2026.csv"]:
            assert fact in tool.description
        assert "torch" not in tool.description

        loaded = await text(client, "import pandas as pd\nsales = pd.read_csv('sales 2026.csv')\nsales.shape")
        assert loaded == "(120, 3)"
        _, bars, histogram = (
            await run(
                client,
                "import matplotlib.pyplot as plt\n"
                "sales.groupby('month').amount.sum().plot.bar(color='#f00', title='By month'); plt.show()\n"
                "plt.hist(sales.amount, color='#00f'); plt.show(); plt.close()",
            )
        ).content
        assert [has_colour(image, (255, 0, 0)) for image in (bars, histogram)] == [True, False]
        assert [has_colour(image, (0, 0, 255)) for image in (bars, histogram)] == [False, True]

        for limit, code in [
            ("cpu", "sum(range(10 ** 13))"),
            ("memory", "[b'x' * 10 ** 7 + bytes(n) for n in range(150)]"),
        ]:
            result = await run(client, f"sales['amount'] = 0\n{code}")
            assert result.is_error and f"`{limit}` limit" in result.content[0].text
            assert "The session goes on" in result.content[0].text

        saved = await run(client, "sales.groupby('region').amount.sum().to_excel('by région.xlsx')")
        _, link = saved.content
        (fetched,) = (await client.read_resource(link.uri)).contents
        assert fetched.mime_type.endswith("spreadsheetml.sheet") and link.name == "by région.xlsx"
        content = base64.b64decode(fetched.blob)
        rows = list(openpyxl.load_workbook(io.BytesIO(content)).active.values)
        totals = [sum(n * 7 % 50 for n in range(start, 120, 2)) for start in (0, 1)]
        assert rows == [("region", "amount"), ("N", totals[0]), ("S", totals[1])]
    assert (tmp_path / "out/by région.xlsx").read_bytes() == content
    assert (tmp_path / "out/figure-2.png").read_bytes() == base64.b64decode(histogram.data)


@pytest.mark.parametrize("engine", ["cpython", "rustpython"])
async def test_named_sessions_are_apart(tmp_path, engine):
    (given := tmp_path / "given").write_text("from the user")
    async with connect("--engine", engine, "--file", f"in/a={given}", "--out", tmp_path / "out") as client:
        assert await text(client, "x = 1; x", session="one") == "[`one` is a new session.]\n1"
        await run(client, "x = 0; import os; os.remove('in/a')")
        assert await text(client, "x, open('in/a').read()", session="one") == "(1, 'from the user')"
        _, link = (await run(client, "n = open('a.txt', 'w').write('æ')", session="one")).content
        assert (await client.read_resource(link.uri)).contents[0].text == "æ"
        assert (tmp_path / "out/one/a.txt").read_text() == "æ"
        slow = asyncio.create_task(run(client, "import time; time.sleep(300)", session="slow"))
        assert (
            await text(
                client, "import asyncio; print('a'); display(x); print('b'); await asyncio.sleep(0, 2)"
            )
            == "a\n0\nb\n2"
        )
        slow.cancel()
        for name in ["../up", "", "x" * 65]:
            assert "`session` is a name" in await text(client, "1", session=name)
        told = [await text(client, "1", session=f"s{n}") for n in range(15)]
        assert "new session" in told[13] and "end one with `reset`" in told[14]
        await client.call_tool("reset", {"session": "one"})
        assert await text(client, "'x' in dir()", session="s14") == "[`s14` is a new session.]\nFalse"
        assert await text(client, "x") == "0"


@pytest.mark.parametrize("mode, code, listed", [("auto", -32602, []), ("legacy", -32002, ["a.txt"])])
async def test_resources_are_only_the_sessions_own_files(tmp_path, mode, code, listed):
    (canary := tmp_path / "canary").write_text("sing")
    async with connect(mode=mode) as client:
        await run(client, f"import os; os.symlink({str(canary)!r}, 'link'); open('a.txt', 'w').close()")
        assert [one.name for one in (await client.list_resources()).resources] == listed
        (template,) = (await client.list_resource_templates()).resource_templates
        assert template.uri_template == "cell://{session}/tmp/{+path}"
        assert (await client.read_resource("cell://default/tmp/a.txt")).contents[0].text == ""
        paths = ["link", "missing", f"%2E%2E{canary}", f"{canary}", "%00", "%FF"]
        for uri in [
            f"file://{canary}",
            "cell://other/tmp/a.txt",
            *(f"cell://default/tmp/{path}" for path in paths),
        ]:
            with pytest.raises(MCPError, match="cannot read") as raised:
                await client.read_resource(uri)
            assert raised.value.code == code


async def test_a_missing_file_is_reported_at_the_start(tmp_path):
    command = [SUPERVISOR, "mcp", "--file", tmp_path / "missing.csv"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 125 and "missing.csv" in done.stderr


async def test_a_listed_shell_brings_a_tool_for_commands():
    async with connect("--set", "ok_programs=['cat']") as client:
        assert "run_command" not in [tool.name for tool in (await client.list_tools()).tools]
    async with connect("--set", "ok_programs=['sh', 'cat', 'sleep']") as client:

        async def command(line, **more):
            result = await client.call_tool("run_command", {"command": line, **more})
            return result.is_error, result.content[0].text

        tools = {tool.name: tool.description for tool in (await client.list_tools()).tools}
        assert "The shell is sh." in tools["run_command"] and "sh, cat, sleep" in tools["run_python"]
        await run(client, "kept = open('a', 'w').write('text')")
        assert await command("cat a") == (False, "text")
        assert (await command("cat a", session="other"))[0]
        is_error, said = await command("wc a")
        assert is_error and "status 127" in said and "program wc: it is not on `ok_programs`" in said
        assert (await command("echo early; sleep 100", timeout=2))[1].startswith(
            "early\n[The code passed its `wall`"
        )
        assert await text(client, "kept") == "4"


async def test_an_edit_outlives_a_background_job_and_a_restart(tmp_path):
    (given := tmp_path / "given").write_text("original")
    settings = ["--set", "ok_programs=['sh']", "--set", "limits.cpu=2s", "--file", f"a={given}"]
    async with connect(*settings) as client:
        await run(client, "x = 1")
        job = "echo edited > a; (while :; do :; done) > /dev/null 2>&1 & echo $!"
        started = await client.call_tool("run_command", {"command": job})
        for _ in range(1200):
            if not os.path.exists(f"/proc/{started.content[0].text.split()[0]}"):
                break
            await asyncio.sleep(0.05)
        result = await run(client, "x, open('a').read()")
        said = result.content[0].text
        assert not result.is_error and "passed its `cpu` limit" in said and said.endswith("(1, 'edited\\n')")
        assert "was interrupted" in await text(client, "x = 2\nwhile True: pass")
        assert await text(client, "x") == "2"
        await client.call_tool("reset", {"keep_files": True})
        assert await text(client, "'x' in dir(), open('a').read()") == "(False, 'edited\\n')"
