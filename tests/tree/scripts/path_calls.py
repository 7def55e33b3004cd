"""Tries each path call on each spelling of a path, in the working folder, and prints what happened."""

import errno
import os
import stat

PATHS = (
    """file dir empty missing to_file to_dir to_missing loop file/ dir/ empty/ missing/ to_file/ to_dir/
to_missing/ file/. empty/. missing/. to_dir/. dir/sub/.. file/.. missing/.. dir/../file to_sub/../inner
missing/../file file/x missing/x to_dir/inner to_dir/new loop/x ./dir//inner""".split()
    + ["", "x" * 256]
)
LINKS = {"to_file": "file", "to_dir": "dir", "to_sub": "dir/sub", "to_missing": "gone", "loop": "loop"}


def opening(flags):
    return lambda path: os.close(os.open(path, flags, 0o640))


LOOKS = {
    "stat": lambda path: stat.filemode(os.stat(path).st_mode),
    "lstat": lambda path: stat.filemode(os.lstat(path).st_mode),
    "readlink": os.readlink,
    "access": lambda path: [os.access(path, mode) for mode in (os.F_OK, os.W_OK, os.X_OK)],
    "listdir": lambda path: sorted(os.listdir(path)),
    "read": opening(os.O_RDONLY),
    "read, no link": opening(os.O_RDONLY | os.O_NOFOLLOW),
    "read folder": opening(os.O_RDONLY | os.O_DIRECTORY),
    "write": opening(os.O_WRONLY),
}
CHANGES = {
    "create": opening(os.O_WRONLY | os.O_CREAT | os.O_TRUNC),
    "create new": opening(os.O_WRONLY | os.O_CREAT | os.O_EXCL),
    "open": lambda path: open(path, "w").close(),
    "mkdir": os.mkdir,
    "rmdir": os.rmdir,
    "unlink": os.unlink,
    "chmod": lambda path: os.chmod(path, 0o700),
    "symlink": lambda path: os.symlink("file", path),
    "link to": lambda path: os.link("dir/inner", path),
    "rename": lambda path: os.rename(path, "moved"),
    "rename file to": lambda path: os.rename("dir/inner", path),
    "rename folder to": lambda path: os.rename("dir/sub", path),
}
# A call with two faults may report either. Linux 6.18 finds this one's slash first, and 7.3 its ancestor.
EITHER = {("rename file to", "dir/"): ("ENOTDIR", "ENOTEMPTY")}


def lay_out():
    for folder in ("dir", "dir/sub", "empty"):
        os.mkdir(folder)
    for name in ("file", "dir/inner"):
        with open(name, "w") as file:
            file.write(name)
    for name, target in LINKS.items():
        os.symlink(target, name)


def entries(folder="."):
    for name in sorted(os.listdir(folder)):
        found = os.lstat(path := f"{folder}/{name}")
        if stat.S_ISDIR(found.st_mode):
            yield from entries(path)
        yield path, stat.filemode(found.st_mode), found.st_size if stat.S_ISREG(found.st_mode) else 0


def attempt(call, path):
    try:
        return True, call(path)
    except OSError as error:
        return False, errno.errorcode[error.errno]


os.umask(0o002)
lay_out()
fresh = set(entries())
for name, call in {**LOOKS, **CHANGES}.items():
    for path in PATHS:
        is_done, result = attempt(call, path)
        if is_done and name in CHANGES:
            now = list(entries())
            result = sorted(set(now) ^ fresh)
            for left, mode, _ in now:
                (os.rmdir if mode[0] == "d" else os.unlink)(left)
            lay_out()
        either = EITHER.get((name, path), ())
        print(name, repr(path[:20]), either if result in either else result)
print("left by failed calls:", set(entries()) ^ fresh)
