"""The package leaves its host's database and descriptors alone."""

import sqlite3
import subprocess
import sys

from padded_cell import Pool


def in_another_process(database, statement):
    code = (
        "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); c.execute(sys.argv[2]); c.commit(); c.close()"
    )
    subprocess.run([sys.executable, "-c", code, database, statement], check=True)


def test_a_live_database_that_a_cell_reads_loses_no_commit(tmp_path):
    database = tmp_path / "live.db"
    own = sqlite3.connect(database, isolation_level=None)
    own.executescript("pragma journal_mode = wal; create table t(x); insert into t values (1)")
    with Pool(files=[{"path": tmp_path, "at": "/data"}]) as pool, pool.cell() as cell:
        cell.r_exec("import sqlite3; live = sqlite3.connect('file:/data/live.db?mode=ro', uri=True)")
        assert cell.r_eval("live.execute('select x from t').fetchall()") == [(1,)]
    in_another_process(database, "select * from t")
    own.execute("insert into t values (2)")
    in_another_process(database, "insert into t values (3)")
    own.execute("insert into t values (4)")
    own.close()
    again = sqlite3.connect(database)
    assert again.execute("select x from t").fetchall() == [(1,), (2,), (3,), (4,)]
    again.close()


def test_at_the_usual_limit_the_error_names_it(host):
    printed = host("""
        import resource
        from padded_cell import Pool

        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
        with Pool(ready=0, max_cells=1000) as pool:
            cells = []
            try:
                for _ in range(1000):
                    cells.append(pool.cell())
                    cells[-1].r_exec("held = [open(str(n), 'w') for n in range(20)]")
            except Exception as error:
                print(error)
            print(len([open("/dev/null") for _ in range(50)]))
    """)
    assert "the host's limit of 1024 open files" in printed and printed.endswith("\n50\n")
