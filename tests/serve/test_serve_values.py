"""A run's last value, as the service sends it."""

FRAME = "import numpy, pandas\ndf = pandas.DataFrame(numpy.zeros((2_000_000, 10)))"


def test_a_large_value_is_left_out(server):
    cell = server.cell()
    for result in server.run("bytes(100_000_000)"), server.run("bytes(100_000_000)", cell, notebook=True):
        assert (result["status"], result["value"], result["value_omitted"]) == ("ok", None, True)
    assert "value_omitted" not in server.run("None", cell)


def test_data_frames(start):
    server = start()
    cell = server.cell(limits={"memory": "320MiB"})
    server.run(FRAME, cell)
    shown, hidden = (server.run(code, cell, notebook=True) for code in ("df", "df;"))
    assert (shown["status"], shown["value_omitted"], len(shown["displays"])) == ("ok", True, 1)
    assert (hidden["value"], hidden["displays"], hidden["refused"]) == (None, [], [])
    assert server.run("del df, __builtins__._; pandas.DataFrame({'a': ['x' * 10**6] * 999})", cell)[
        "value_omitted"
    ]
    zoned = server.run("pandas.date_range('2024-01-01 00:30', periods=1, tz='Europe/Oslo')", cell)
    assert zoned["value"] == ["2023-12-31T23:30:00+00:00"]
