"""What `mcp --out` does to the user's folder."""

import pytest
from test_mcp import anyio_backend, both_engines  # noqa: F401
from test_mcp_sessions import connect, text

pytestmark = pytest.mark.anyio


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


@both_engines
async def test_a_project_follows_its_session(tmp_path, engine):
    (tmp_path / ".git").mkdir()
    for name in [".git/config", "old", "shared"]:
        (tmp_path / name).write_text("given")
    async with connect("--engine", engine, "--file", f".={tmp_path}", "--out", tmp_path) as client:
        await text(client, "import os; os.remove('old')", session="other")
        await text(client, "import os; n = open('old', 'w').write('new'); os.chmod('old', 0o700)")
        await text(client, "os.rename('old', 'tool')")
        assert names(tmp_path) == [".git", ".git/config", "shared", "tool"]
        assert ((tmp_path / "tool").read_text(), (tmp_path / "tool").stat().st_mode & 0o777) == ("new", 0o700)

        (tmp_path / "shared").write_text("edited")
        said = await text(client, "for name in '.git/config', 'shared': n = open(name, 'w').write('cell')")
        assert "/tmp/.git: it belongs to version control" in said and str(tmp_path) not in said
        assert "/tmp/shared: it has changed on the host" in said
        assert [(tmp_path / name).read_text() for name in [".git/config", "shared"]] == ["given", "edited"]


async def test_disk_bounds_the_sum_of_what_is_saved(tmp_path):
    async with connect("--out", tmp_path, "--set", "limits.disk=100000") as client:
        for _ in range(3):
            assert "Not saved" not in await text(
                client, "import os; n = open('a', 'wb').write(bytes(60_000))"
            )
        assert "`disk` limit" in await text(client, "os.rename('a', 'b')")
        assert "`disk` limit" in await text(
            client, "n = open('c', 'wb').write(bytes(60_000))", session="other"
        )
        assert names(tmp_path) == ["a"]
        (tmp_path / "a").unlink()
        await text(client, "os.rename('b', 'd')")
        assert names(tmp_path) == ["d"]
        for number in range(30):
            await text(client, f"open('{number}', 'w').close()", session="other")
            await text(client, f"import os; os.remove('{number}')", session="other")
        assert len(list((tmp_path / "other").iterdir())) == 24
