"""Piston's interface, also through one of its real clients."""

import asyncio

import pytest
from pyston import File, PystonClient
from pyston.exceptions import ExecutionError


def execute(server, code="", **fields):
    return server.ask(
        "/api/v2/execute", {"language": "python", "version": "*", "files": [{"content": code}], **fields}
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("engine, token", [("cpython", None), ("rustpython", "s3cret")])
def test_a_real_client(start, engine, token):
    async def use(client):
        [runtime] = await client.get_runtimes("py")
        main = "import sys, helper\nprint(helper.twice(input()), sys.argv, __name__)"
        files = [File(main, "main.py"), File("def twice(text): return text * 2", "helper.py")]
        output = await client.execute("python3", files, runtime.version, "ab", ["-x"], run_timeout=60_000)
        assert (output.langauge, output.version) == ("python", runtime.version)
        assert (str(output), output.run_stage.code) == ("abab ['main.py', '-x'] __main__\n", 0)
        version = [File("import sys; print(*sys.version_info[:3], sep='.', end='')")]
        assert str(await client.execute("python", version, run_timeout=60_000)) == runtime.version
        with pytest.raises(ExecutionError, match=r"ruby-\* runtime is unknown"):
            await client.execute("ruby", files)
        await client.close_session()

    async def connect(url):
        await use(PystonClient(token, base_url=f"{url}/api/v2/"))

    asyncio.run(connect(start(engine=engine, token=token).url))


def test_a_program_in_a_folder_imports_its_neighbours(server):
    main = "import random, statistics\nprint(random.WHO, statistics.WHO, __file__)"
    files = {"src/main.py": main, "src/random.py": "WHO = 1", "src/statistics.py": "WHO = 2"}
    answer = execute(server, files=[{"name": name, "content": text} for name, text in files.items()])
    assert answer.body["run"]["output"] == "1 2 /tmp/src/main.py\n"


def test_files_come_in_three_encodings_and_the_first_text_runs(server):
    files = [
        {"name": "a", "content": "/w==", "encoding": "base64"},
        {"name": "b", "content": "fE00", "encoding": "hex"},
        {"content": "print(open('a', 'rb').read() + open('b', 'rb').read(), __file__, repr(input()))"},
    ]
    assert execute(server, files=files).body["run"]["stdout"] == "b'\\xff\\xfe\\x00' /tmp/file2.code ''\n"


def test_a_traceback_goes_to_stderr_and_output(server):
    run = execute(server, "print('first')\n1 / 0").body["run"]
    assert run["stderr"].startswith("Traceback") and "ZeroDivisionError" in run["stderr"]
    assert run["output"] == "first\n" + run["stderr"]


@pytest.mark.parametrize(
    "code, fields, ending",
    [
        ("", {"run_memory_limit": -1, "compile_timeout": 10_000}, (None, 0, None)),
        ("1 / 0", {}, ("RE", 1, None)),
        ("raise SystemExit(3)", {}, ("RE", 3, None)),
        ("while True: pass", {"run_cpu_time": 50}, ("TO", None, "SIGKILL")),
        ("import time; time.sleep(300)", {"run_timeout": 50}, ("TO", None, "SIGKILL")),
        ("print('x' * 9_000_000)", {}, ("OL", None, "SIGKILL")),
        ("import sys; print('x' * 9_000_000, file=sys.stderr)", {}, ("EL", None, "SIGKILL")),
        ("import os; os.kill(os.getpid(), 15); import time; time.sleep(30)", {}, ("SG", None, "SIGTERM")),
    ],
)
def test_how_a_run_ends(server, code, fields, ending):
    run = execute(server, code, **fields).body["run"]
    assert (run["status"], run["code"], run["signal"]) == ending


def test_the_memory_limit_holds(server):
    code = "x = b'x' * 300_000_000; print('fitted')"
    run = execute(server, code, run_memory_limit=100_000_000).body["run"]
    assert run["stdout"] == "" and run["status"] in ("RE", "SG")


def test_version_ranges(server):
    for version in ["", "3", "3.x", "3.10.0", "^3.9", ">= 3.9 <4", "3.9 - 3.99", "2 || 3"]:
        assert execute(server, version=version).status == 200, version
    for version in ["2", "2.7.18", "3.99", "=3.9.4", "<3", "newest"]:
        assert execute(server, version=version).body == {"message": f"python-{version} runtime is unknown"}


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"language": 1, "version": None}, "language is required as a string"),
        ({"version": None}, "version is required as a string"),
        ({"files": {}}, "files is required as an array"),
        ({"files": [{"content": ""}, {}]}, "files[1].content is required as a string"),
        ({"files": []}, "files must include at least one utf8 encoded file"),
        ({"files": [{"content": "f", "encoding": "hex"}]}, "files[0].content is not hex"),
        ({"files": [{"content": "", "name": "../a"}]}, 'files: cannot write "../a"'),
        ({"run_timeout": "1"}, "If specified, run_timeout must be a number"),
        ({"run_cpu_time": 60_001}, "run_cpu_time cannot exceed the configured limit of 60000"),
        ({"run_timeout": -5}, "run_timeout must be non-negative"),
        ({"args": [1]}, "args[0]"),
    ],
)
def test_bad_requests(server, fields, message):
    answer = execute(server, **fields)
    assert answer.status == 400
    assert answer.body["message"].startswith(message)
