"""Each library sees the grant at /data, and /tmp, as `open` does."""

import glob
import mmap
import os
import shutil
import sqlite3
import tarfile
import tempfile
import zipfile
from pathlib import Path

assert os.getcwd() == os.path.expanduser("~") == tempfile.gettempdir() == "/tmp"
assert sorted(os.listdir("/data")) == ["a.txt", "sub"] and "data" in os.listdir("/")
assert [(top, files) for top, _, files in os.walk("/data")] == [
    ("/data", ["a.txt"]),
    ("/data/sub", ["é.txt"]),
]
assert sorted(glob.glob("/da*/**/*.txt", recursive=True)) == ["/data/a.txt", "/data/sub/é.txt"]
assert {path.name: path.read_text() for path in Path("/data").rglob("*.txt")} == {"a.txt": "A", "é.txt": "E"}
assert Path("../data/sub/../a.txt").resolve(strict=True) == Path("/data/a.txt")

shutil.copytree("/data", "copy")
assert os.stat("copy/a.txt").st_mtime_ns == os.stat("/data/a.txt").st_mtime_ns
with zipfile.ZipFile(shutil.make_archive("packed", "zip", "copy")) as archive:
    assert archive.read("sub/é.txt") == b"E"
with tarfile.open(shutil.make_archive("packed", "gztar", "copy")) as archive:
    assert (archive.getmember("./a.txt").uname, archive.getmember("./a.txt").gname) == ("cell", "cell")
assert Path("copy").owner() == Path("copy").group() == "cell" and os.path.expanduser("~cell") == "/tmp"
shutil.move("copy", "/out/moved")
assert not os.path.exists("copy") and Path("/out/moved/sub/é.txt").read_text() == "E"
shutil.rmtree("/out/moved/sub")
assert shutil.disk_usage("/tmp").total > 0

with tempfile.TemporaryDirectory() as folder, tempfile.NamedTemporaryFile(dir=folder) as named:
    named.write(b"named")
    named.flush()
    assert Path(named.name).read_bytes() == b"named"
    os.mkdir(f"{folder}/locked", 0)
assert not os.path.exists(folder)
with tempfile.TemporaryFile() as unnamed:
    unnamed.truncate(4096)
    with mmap.mmap(unnamed.fileno(), 4096) as mapped:
        mapped[:6] = b"mapped"
    assert unnamed.read(6) == b"mapped"

for journal in ("delete", "wal"):
    database = sqlite3.connect(f"/out/{journal}.db")
    assert database.execute(f"pragma journal_mode = {journal}").fetchone() == (journal,)
    database.executescript("create table t (x); insert into t values (7);")
    other = sqlite3.connect(f"../out/{journal}.db")
    assert other.execute("select x from t").fetchall() == [(7,)]
    other.close()
    database.close()
    assert Path(f"/out/{journal}.db").read_bytes().startswith(b"SQLite format 3")

os.makedirs("before/inner")
os.chdir("before/inner")
os.rename("/tmp/before", "/tmp/after")
Path("here").write_text("moved along")
assert os.getcwd() == "/tmp/after/inner" and Path("/tmp/after/inner/here").read_text() == "moved along"
