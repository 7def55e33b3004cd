"""The first of the stories that `failures.py` tells, and libraries that keep threads of their own."""

import pytest
from failures import tell_stories
from padded_cell import Cell, EndedError

PATIENT = {"cpu": "120s", "wall": "300s"}
CRASH = "import os; os._exit(1)"


def test_no_story_damages_its_files():
    failed, counts = tell_stories(range(8))
    assert failed == []
    assert counts["undone"] and counts["interrupted"] and counts["forks"]


def test_polars_gets_an_error_without_its_threads_and_works_after_a_restart():
    query = "polars.read_csv('a.csv').group_by('a').len().height"
    with Cell(limits=PATIENT) as cell:
        cell.put_file("a.csv", "a\n1\n1\n2\n")
        assert cell.run(f"import polars; {query}").value == 2
        with cell.fork() as copy, pytest.raises(EndedError, match="waits for threads that were lost"):
            copy.r_eval(query)
        assert cell.run(CRASH, recover=True).undone
        stuck = cell.run(query, recover=True)
        assert (stuck.limit, stuck.recovered) == (None, True)
        assert "waits for threads that were lost" in stuck.error.message
        cell.restart()
        assert cell.run(f"import polars; {query}").value == 2


def test_duckdb_can_close_a_connection_whose_threads_are_gone():
    with Cell(limits=PATIENT) as cell:
        cell.r_exec(
            "import duckdb; old = duckdb.connect(config={'threads': 4})\n"
            "old.execute('create table t as from range(9)')"
        )
        for _ in range(2):
            assert cell.run(CRASH, recover=True).undone
        code = (
            "new = duckdb.connect(config={'threads': 4}); rows = old.sql('from t').fetchall(); old.close()\n"
        )
        code += "len(rows), new.sql('select 1').fetchall(), new.close()"
        assert cell.run(code).value == (9, [(1,)], None)


def test_a_database_on_duckdbs_default_connection_is_detached():
    with Cell(limits=PATIENT) as cell:
        cell.r_exec("import duckdb; duckdb.execute('create table kept as select 7')")
        cell.r_exec("duckdb.execute(\"attach 'b.db'; create table b.t as select 1\")")
        assert cell.run(f"duckdb.execute('insert into b.t values (2)'); {CRASH}", recover=True).undone
        assert cell.run("duckdb.sql('from b.t').fetchall()").error
        code = "duckdb.connect('b.db').sql('from t').fetchall(), duckdb.sql('from kept').fetchall()"
        assert cell.run(code).value == ([(1,), (2,)], [(7,)])


def test_a_duckdb_connection_in_a_transaction_is_closed():
    with Cell(limits=PATIENT) as cell:
        cell.r_exec("import duckdb; db = duckdb.connect('a.db'); db.execute('create table t (n int); begin')")
        assert cell.run(f"db.execute('insert into t values (1); commit'); {CRASH}", recover=True).undone
        assert cell.run("duckdb.connect('a.db').sql('from t').fetchall()").value == [(1,)]
