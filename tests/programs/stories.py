"""Seeded mixes of large writes, signals, forks, commands and file changes, as Python source."""

import random

SET_UP = """
import gzip, io, mmap, os, shutil, signal, subprocess, sys
signal.signal(signal.SIGALRM, lambda *_: None)
class Held:
    files = []
def pattern(tag, size):
    return (tag * (size // len(tag) + 1))[:size]
def in_child(work):
    if not (child := os.fork()):
        work()
        os._exit(0)
    os.waitpid(child, 0)
"""
PROGRAMS = ["sh", "seq", "cat", "mv", "cp"]
SIZES = [1, 80, 4095, 4097, 70_000, 300_000]


class Story:
    """Each step is a line of Python, or the arguments of a command. It knows which files there are."""

    def __init__(self, seed):
        self.random, self.count = random.Random(seed), 0
        self.files, self.folders = [], ["."]

    def steps(self, count):
        kinds = [self.write] * 4 + [self.signals, self.fork, self.command, self.command] + [self.change] * 4
        return [self.random.choice(kinds)() for _ in range(count)]

    def tag(self):
        self.count += 1
        return f"t{self.count}"

    def text(self):
        return f"pattern('{self.tag()} ', {self.random.choice(SIZES)})"

    def write(self):
        stream = self.random.choice(["sys.stdout", "sys.stderr"])
        return self.random.choice(
            [
                f"print({self.text()}, file={stream})",
                f"print({self.text()}, [1], end='')",
                f"{stream}.buffer.write({self.text()}.encode()); {stream}.flush()",
                f"for n in range({self.random.choice([3, 300])}): print('{self.tag()}', n, file={stream})",
                f"sys.stdout.flush(); os.write(1, b'{self.tag()}')",
            ]
        )

    def signals(self):
        interval = self.random.choice([0, 0.0005, 0.002])
        return f"signal.setitimer(signal.ITIMER_REAL, {interval}, {interval})"

    def fork(self):
        work = self.random.choice([self.write, self.make_file])()
        return f"sys.stdout.flush(); in_child(lambda: exec({work + '; sys.stdout.flush()'!r}))"

    def command(self):
        lines = [f"seq {self.random.choice([3, 40_000])}", f"echo {self.tag()} >&2; echo {self.tag()}"]
        if self.files:
            path = self.random.choice(self.files)
            lines += [f"cat {path}", f"echo {self.tag()} >>{path}"]
        argv = ["sh", "-c", self.random.choice(lines)]
        return self.random.choice([argv, f"sys.stdout.flush(); subprocess.run({argv}, check=True)"])

    def new_path(self):
        return f"{self.random.choice(self.folders)}/{self.tag()}"

    def make_file(self):
        self.files.append(path := self.new_path())
        return f"with open('{path}', 'w') as file: file.write({self.text()})"

    def move(self, old):
        new = f"./{self.tag()}"
        for paths in self.files, self.folders:
            paths[:] = [
                new + path[len(old) :] if f"{path}/".startswith(f"{old}/") else path for path in paths
            ]
        return self.random.choice([f"os.rename('{old}', '{new}')", ["mv", old, new]])

    def change(self):
        kind = self.random.randrange(9) if self.files else 0
        path = self.random.choice(self.files or [None])
        if kind <= 1:
            return self.make_file()
        if kind == 2:
            self.folders.append(folder := self.new_path())
            return f"os.mkdir('{folder}')"
        if kind == 3:
            return self.move(self.random.choice(self.folders[1:] or [path]))
        if kind == 4:
            return self.move(path)
        if kind == 5:
            self.files.remove(path)
            return f"os.remove('{path}')"
        if kind == 6:
            return f"os.chmod('{path}', os.stat('{path}').st_mode ^ 0o100)"
        if kind == 7:
            mapped = "mmap.mmap(file.fileno(), 0)"
            return f"with open('{path}', 'r+b') as file, {mapped} as view: view[0] = view[0] % 26 + 65"
        return f"with open('{path}', 'a') as file: file.write({self.text()})"

    def left_open(self):
        """Files that only the interpreter's exit completes."""
        openers = [
            "open({!r}, 'wb')",
            "io.BufferedWriter(io.FileIO({!r}, 'w'))",
            "gzip.GzipFile({!r}, 'w', mtime=0)",
        ]
        opened = [opener.format(self.new_path()) for opener in self.random.sample(openers, 2)]
        return [f"Held.files.append({one}); Held.files[-1].write({self.text()}.encode())" for one in opened]
