"""Drives sessions with open databases and files through random failures.

Usage: failures.py [COUNT [FIRST_SEED]]

A story fails if a file does not pass its own check, a commit that was reported is missing, or a call hangs.
It acts as a careful user would: it reads each outcome, and opens a file again when an error says so.
"""

import random
import sqlite3
import sys
import tempfile
import time
import zipfile
from collections import Counter
from pathlib import Path

import duckdb
from padded_cell import Pool

LIMITS = {"cpu": "20s", "wall": "20s", "memory": "400MiB", "disk": "256MiB"}
DATABASES = ("delete", "wal", "duck")
FILES = {
    "delete": "delete.db",
    "wal": "wal.db",
    "duck": "duck.db",
    "zip": "a.zip",
    "log": "log",
    "map": "map",
}
FAILURES = {
    "interrupt": "time.sleep(60)",
    "spin": "while True: pass",
    "deaf": "signal.signal(2, signal.SIG_IGN); time.sleep(60)",
    "memory": "hog = [b'x' * 10 ** 7 + bytes(n) for n in range(100)]",
    "exit": "os._exit(1)",
    "segfault": "ctypes.string_at(8, 1)",
}
SESSION = """
import ctypes, duckdb, logging, mmap, os, polars, signal, sqlite3, time, zipfile
held, frame = {}, polars.DataFrame({'a': [1, 1, 2]})

def start(kind):
    path = f'{FOLDER}/{FILES[kind]}'
    if kind == 'duck':
        db = held[kind] = duckdb.connect(path, config={'threads': 2})
        db.execute('create table if not exists t (id int, filler text)')
    elif kind in ('delete', 'wal'):
        db = held[kind] = sqlite3.connect(path, isolation_level=None)
        db.executescript(f'''pragma journal_mode = {kind}; pragma cache_size = 5; pragma synchronous = off;
            create table if not exists t (id int, filler text); create index if not exists i on t (filler)''')
    elif kind == 'zip':
        held[kind] = zipfile.ZipFile(path, 'w')
    elif kind == 'log':
        held[kind] = logging.FileHandler(path, 'a' if os.path.exists(path) else 'w')
    else:
        with open(path, 'a+b') as file:
            file.truncate(4096)
            held[kind] = mmap.mmap(file.fileno(), 0)

def insert(kind, id, rows):
    held[kind].execute(f'''insert into t
        with recursive c(n) as (select 1 union all select n + 1 from c where n < {rows})
        select {id}, n || '{"x" * 150}' from c''')

def write(kind, id, rows):
    if kind == 'zip':
        held[kind].writestr(str(id), os.urandom(rows * 100))
    elif kind == 'log':
        held[kind].stream.write(f'line {id}\\n'); held[kind].flush()
    elif kind == 'map':
        held[kind][id] = 1
    else:
        end(kind, 'rollback')
        insert(kind, id, rows)
    print(kind, id, rows)

def end(kind, how):
    held.pop(kind + ' cursor', None)
    if kind != 'duck' and held[kind].in_transaction or held.pop(kind + ' open', False):
        held[kind].execute(how)

def leave_open(kind, rows):
    end(kind, 'rollback')
    held[kind].execute('begin' if kind == 'duck' else 'begin immediate')
    held[kind + ' open'] = kind == 'duck'
    if rows:
        insert(kind, -1, rows)

def half_read(kind):
    cursor = held[kind + ' cursor'] = held[kind].execute('select * from t')
    cursor.fetchone()

def checkpoint(kind):
    end(kind, 'rollback')
    held[kind].execute('checkpoint' if kind == 'duck' else 'pragma wal_checkpoint(truncate)').fetchall()

def reopen(kind):
    held.pop(kind + ' cursor', None), held.pop(kind + ' open', None)
    try:
        held[kind].close()
    except Exception:
        pass
    start(kind)

def query():
    assert frame.group_by('a').len().height == 2

def finish(kind):
    if kind in ('delete', 'wal', 'duck'):
        end(kind, 'rollback')
    held[kind].close()
"""


class Session:
    """A cell, and what it has reported as written."""

    def __init__(self, cell, folder, written):
        self.cell, self.folder, self.written = cell, folder, written


class Story:
    def __init__(self, seed, counts):
        self.random, self.counts, self.last_id, self.steps = random.Random(seed), counts, 0, []

    def run(self, session, code):
        began = time.monotonic()
        outcome = session.cell.run(code, recover=True)
        self.steps.append(
            f"{code!r}\n    {outcome.limit or outcome.status} {outcome.error} {outcome.refused}"
        )
        assert session.cell.is_alive() and not outcome.restarted, "the session has lost its variables"
        assert time.monotonic() - began < 15, "a call has hung"
        self.counts.update(
            runs=1, interrupted=outcome.recovered and not outcome.undone, undone=outcome.undone
        )
        for kind, number, rows in map(str.split, outcome.stdout.splitlines()):
            # An archive's entry counts once it is in the variables, for it has no index until it is closed.
            if not (kind == "zip" and outcome.undone):
                session.written[kind][int(number)] = int(rows)
        return outcome

    def action(self, kind):
        self.last_id += 1
        rows = self.random.choice([1, 30, 1500])
        choices = [f"write({kind!r}, {self.last_id}, {rows})"] * 3
        if kind in DATABASES:
            choices += [f"leave_open({kind!r}, {self.random.choice([0, rows])})", f"half_read({kind!r})"]
            choices += [f"checkpoint({kind!r})", f"reopen({kind!r})"]
        return self.random.choice(choices)

    def do(self, session, kind, code):
        outcome = self.run(session, code)
        if outcome.status != "ok":
            assert "open the file again" in outcome.error.message, "an error does not say what to do"
            assert kind in DATABASES, "a file that was only added to has not gone on"
            self.counts["reopened"] += 1
            assert self.run(session, f"reopen({kind!r}); {code}").status == "ok", (
                "opening it again did not help"
            )

    def fail(self, session):
        name = self.random.choices(list(FAILURES), [1, 1, 1, 4, 4, 4])[0]
        kinds = self.random.sample(list(FILES), self.random.randint(0, 4))
        work = "".join(f"try: {self.action(kind)}\nexcept Exception: pass\n" for kind in kinds)
        if name in ("interrupt", "spin", "deaf"):
            session.cell.lower_limits(cpu="1s", wall="1500ms")
        elif self.random.random() < 0.5:
            # The process dies in the middle of the work.
            work = f"signal.setitimer(0, {self.random.uniform(0.0001, 0.02)})\n{work}"
        assert self.run(session, work + FAILURES[name]).recovered
        self.counts[name] += 1

    def query(self, session):
        outcome = self.run(session, "query()")
        assert outcome.status == "ok" or "threads that were lost" in outcome.error.message
        self.counts["queries without their threads"] += outcome.status != "ok"

    def tell(self, pool, granted):
        folder = self.random.choice(["/tmp", "/data"])
        sessions = [Session(pool.cell(), folder, {kind: {} for kind in FILES})]
        try:
            setup = f"FOLDER, FILES = {folder!r}, {FILES}\n{SESSION}\nfor kind in FILES: start(kind)"
            assert sessions[0].cell.run(setup + "\nquery()" * (self.random.random() < 0.2)).status == "ok"
            for _ in range(self.random.randint(6, 14)):
                self.step(self.random.choice(sessions), sessions)
            for session in sessions:
                self.check(session, granted)
        finally:
            for session in sessions:
                session.cell.close()

    def step(self, session, sessions):
        chance = self.random.random()
        if chance < 0.3:
            self.fail(session)
        elif chance < 0.4 and session.folder == "/tmp" and len(sessions) < 3:
            written = {kind: dict(ids) for kind, ids in session.written.items()}
            sessions.append(Session(session.cell.fork(), session.folder, written))
            self.steps.append("fork")
            self.counts["forks"] += 1
        elif chance < 0.43:
            self.query(session)
        else:
            kind = self.random.choice(list(FILES))
            self.do(session, kind, self.action(kind))

    def check(self, session, granted):
        for kind in FILES:
            self.do(session, kind, f"finish({kind!r})")
        with tempfile.TemporaryDirectory() as copies:
            folder = granted if session.folder == "/data" else Path(copies)
            if folder != granted:
                for name in session.cell.r_eval("os.listdir()"):
                    (folder / name).write_bytes(session.cell.read_file(name))
            found = read_back(folder)
        for kind, written in session.written.items():
            assert written.keys() <= found[kind].keys(), f"{kind} lacks {written.keys() - found[kind].keys()}"
        for kind in DATABASES:
            assert session.written[kind].items() <= found[kind].items(), f"{kind} has a part of a commit"
            assert -1 not in found[kind], f"{kind} has rows that were never committed"


def read_back(folder):
    """Checks each file in its own way, and gives what it holds."""
    found, counting = {}, "select id, count(*) from t group by id"
    for kind in ("delete", "wal"):
        db = sqlite3.connect(folder / FILES[kind])
        assert db.execute("pragma integrity_check").fetchall() == [("ok",)], f"{kind} is malformed"
        found[kind] = dict(db.execute(counting))
        db.close()
    with duckdb.connect(folder / FILES["duck"]) as db:
        found["duck"] = dict(db.execute(counting).fetchall())
        assert db.execute("select count(*) from t where filler not like '%xxx'").fetchone() == (0,)
    with zipfile.ZipFile(folder / FILES["zip"]) as archive:
        assert archive.testzip() is None, "the archive is damaged"
        found["zip"] = dict.fromkeys(map(int, archive.namelist()))
    lines = (folder / FILES["log"]).read_text().splitlines()
    found["log"] = dict.fromkeys(int(line.removeprefix("line ")) for line in lines)
    assert list(found["log"]) == sorted(found["log"]) and len(found["log"]) == len(lines), (
        "the log is mixed up"
    )
    found["map"] = {at: None for at, byte in enumerate((folder / FILES["map"]).read_bytes()) if byte}
    return found


def tell_stories(seeds):
    """Gives the seeds of the stories that failed, and counts of what happened."""
    failed, counts = [], Counter()
    with tempfile.TemporaryDirectory() as granted:
        grant = {"path": granted, "at": "/data", "write": True}
        with Pool(limits=LIMITS, files=[grant]) as pool:
            for seed in seeds:
                story = Story(seed, counts)
                try:
                    story.tell(pool, Path(granted))
                except Exception as error:
                    print(f"story {seed} failed: {error!r}", *story.steps, sep="\n  ", flush=True)
                    failed.append(seed)
                for file in Path(granted).iterdir():
                    file.unlink()
    return failed, counts


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *[1000, 0][len(sys.argv) - 1 :]]
    failed, counts = tell_stories(range(first, first + count))
    print(
        f"{count - len(failed)} of {count} stories passed.",
        *(f"{name}: {n}" for name, n in counts.items()),
        sep="\n",
    )
    sys.exit(bool(failed))
