"""A program that prints much gets a buffer, which must lose nothing and change no order."""

import subprocess
import sys

import pytest
from padded_cell import Cell

# The pause lets the host see the pipe, after which the buffer is in use.
BUSY = """
import io, os, sys, time
for n in range(600):
    print(n)
    if n == 100:
        time.sleep(0.05)
"""
NUMBERS = "".join(f"{n}\n" for n in range(600))


def test_many_prints_take_few_writes(cell):
    cell.r_exec(BUSY)

    def writes():
        with open(f"/proc/{cell.id}/io") as file:
            return int(dict(line.split(": ") for line in file)["syscw"])

    before = writes()
    assert cell.run("for n in range(20_000): print(n)").stdout == "".join(f"{n}\n" for n in range(20_000))
    assert writes() - before < 1000


@pytest.mark.parametrize(
    ("ending", "limits", "status"),
    [
        ("while True: pass", {"cpu": "0.3s"}, "limit"),
        ("time.sleep(60)", {"wall": "2s"}, "limit"),
        ("import re; re.match('(a*)*b', 'a' * 40)", {"cpu": "0.3s"}, "limit"),
        ("os._exit(0)", {}, "ok"),
        ("os.kill(os.getpid(), 9)", {}, "crashed"),
        ("import ctypes; ctypes.string_at(0)", {}, "crashed"),
        ("1 / 0", {}, "error"),
        ("sys.stdout.close()", {}, "ok"),
        ("os.close(1)", {}, "ok"),
    ],
)
def test_all_arrives_however_it_ends(ending, limits, status):
    with Cell(limits=limits) as cell:
        outcome = cell.run(f"{BUSY}print('last', end='')\n{ending}")
    assert (outcome.status, outcome.stdout) == (status, NUMBERS + "last")


def test_it_streams_while_the_program_waits(cell):
    seen = []

    def receive(_, text):
        seen.append(text)
        if "".join(seen).endswith("waiting\n"):
            raise EOFError

    cell.on_output(receive)
    with pytest.raises(EOFError):
        cell.r_exec(f"{BUSY}print('waiting')\ntime.sleep(100)")
    assert "".join(seen) == NUMBERS + "waiting\n"


MIXED = {
    "raw writes": """for n in range(300):
    print('a', n); os.write(1, b'b'); sys.stdout.buffer.write(bytearray(b'c'))""",
    "a large write": "print('a'); print('b' * 200_000); print('c')",
    "a second file": "print('a'); f = open(1, 'w', closefd=False); f.write('b'); f.flush(); print('c')",
    "a new wrapper": "sys.stdout = io.TextIOWrapper(sys.stdout.buffer); print('a'); sys.stdout.flush()",
    "a buffered wrapper": "w = io.BufferedWriter(sys.stdout.buffer); w.write(b'a'); w.flush(); print('b')",
    "writelines": "sys.stdout.writelines(['a', 'b']); sys.stdout.buffer.writelines([b'c']); print('d')",
    "a fork": """print('a')
if not os.fork():
    for n in range(300): print('child', n)
    os._exit(0)
os.wait(); print('b')""",
    "a redirection": """import tempfile
print('a'); kept, file = os.dup(1), tempfile.TemporaryFile()
os.dup2(file.fileno(), 1)
for n in range(300): print('in the file')
size = os.fstat(1).st_size
os.dup2(kept, 1); print(size)""",
    "a pipe of its own": """print('a'); kept, (r, w) = os.dup(1), os.pipe()
os.dup2(w, 1)
for n in range(300): print('x')
text = os.read(r, 9999)
os.dup2(kept, 1); print(len(text))""",
    "C's stdio": "import ctypes; print('a', flush=True); ctypes.CDLL(None).puts(b'b'); print('c')",
    "a closed stream": """out = sys.stdout.buffer; kept = os.dup(1); print('a'); sys.stdout.close()
try: out.write(b'b')
except ValueError: os.write(kept, b'refused')""",
}


@pytest.mark.parametrize("code", MIXED.values(), ids=MIXED)
def test_the_order_is_that_of_unbuffered_python(code):
    plain = subprocess.run([sys.executable, "-uc", BUSY + code], capture_output=True, text=True, check=True)
    with Cell(limits={"processes": 2}) as cell:
        outcome = cell.run(BUSY + code)
    assert (outcome.status, outcome.stdout) == ("ok", plain.stdout), outcome.stderr


def test_a_program_comes_after_what_was_printed():
    with Cell(ok_programs=["/bin/sh"]) as cell:
        code = "import subprocess; print('a'); subprocess.run('echo b', shell=True)\n"
        code += "print('c'); os.system('echo d')"
        assert cell.run(BUSY + code).stdout == NUMBERS + "a\nb\nc\nd\n"


def test_threads_lose_and_repeat_nothing(cell):
    code = """
import threading
def talk(name):
    for n in range(20_000):
        sys.stdout.write(f"{name}{n}\\n")
        if n % 500 == 0:
            os.write(2, b".")
threads = [threading.Thread(target=talk, args=(name,)) for name in "abc"]
[thread.start() for thread in threads], [thread.join() for thread in threads]
"""
    lines = cell.run(BUSY + code).stdout.removeprefix(NUMBERS).split()
    for name in "abc":
        assert [line for line in lines if line[0] == name] == [f"{name}{n}" for n in range(20_000)]


def test_the_limit_is_exact():
    with Cell(limits={"output": len(NUMBERS) + 3}) as cell:
        outcome = cell.run(f"{BUSY}print('abcdef')\ntime.sleep(100)")
    assert (outcome.limit, outcome.stdout) == ("output", NUMBERS + "abc")


def test_a_fork_and_a_recovered_cell_have_buffers_of_their_own():
    with Cell(limits={"cpu": "0.5s"}) as cell:
        assert cell.run(BUSY).stdout == NUMBERS
        with cell.fork() as copy:
            assert copy.run(BUSY + "print('copy')").stdout == NUMBERS + "copy\n"
        assert cell.run("print('a')\nwhile True: pass", recover=True).stdout == "a\n"
        assert cell.run(BUSY + "print('b')").stdout == NUMBERS + "b\n"


def test_a_cell_that_scribbles_on_the_page_harms_only_its_own_output():
    code = """
import ctypes, mmap, os, random, struct, time
def ask():
    request = ctypes.create_string_buffer(struct.pack('III', 1024, 4, 8), 1024)
    return ctypes.CDLL(None).ioctl(-1, 0x50434C4C, request)
fd = ask()
assert fd > 2 and ask() == 0
for change in (lambda: os.ftruncate(fd, 0), lambda: os.ftruncate(fd, 1 << 20)):
    try: change()
    except OSError: continue
    raise SystemExit('it could be resized')
page = mmap.mmap(fd, 4096)
for _ in range(3000):
    page[:] = random.randbytes(4096)
    time.sleep(0.002)
"""
    with Cell(limits={"output": 20_000}) as cell:
        assert cell.run(code).limit == "output"
