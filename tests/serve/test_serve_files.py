"""A result's files can be sent back, with their modes and their exact names."""

import pytest

MAKE = "import os; open('tool', 'w').close(); os.chmod('tool', 0o750); open(b'caf\\xe9', 'w').close()"
LOOK = """import os
names = sorted(set(os.listdir(b".")) - {b"main.py"})
[[list(name), os.stat(name).st_mode & 0o777] for name in names]"""
SEEN = [[list(b"caf\xe9"), 0o644], [list(b"tool"), 0o750]]


def test_files_go_back_into_a_lasting_cell(server):
    files = server.run(MAKE, server.cell())["files"]
    assert files == [
        {"path": "caf%E9", "path_bytes": "Y2Fm6Q==", "size": 0, "content": ""},
        {"path": "tool", "size": 0, "content": "", "mode": 0o750},
    ]
    result = server.run(LOOK, server.cell(), files=files)
    assert (result["value"], result["files"]) == (SEEN, [])


@pytest.mark.parametrize("field", [{"mode": 0o4755}, {"mode": "755"}, {"path_bytes": "!"}])
def test_a_wrong_field_is_named(server, field):
    body = {"code": "", "files": [{"path": "a", "text": "", **field}]}
    for route in ["/v1/run", f"/v1/cells/{server.cell()}/run"]:
        answer = server.ask(route, body)
        assert answer.status == 400 and next(iter(field)) in str(answer.body)


def test_files_go_back_into_a_job(server):
    result = server.run(LOOK, files=server.run(MAKE)["files"])
    assert (result["value"], result["files"]) == (SEEN, [])
