import asyncio
import os
import pickle
import signal
import subprocess
import sys
import threading


def output(*argv, **options):
    return subprocess.check_output(argv, text=True, **options)


def failure(start, *args, **options):
    try:
        start(*args, **options)
    except OSError as error:
        return error
    raise AssertionError(f"{args} started")


def script(name, text, mode=0o755):
    with open(name, "w") as file:
        file.write(text)
    os.chmod(name, mode)
    return f"./{name}"


def every_way():
    assert output("sh", "-c", "echo $0 $1", "a", "b") == "a b\n"
    assert output("cat", input="in") == "in"
    assert os.system("exit 3") == 3 << 8
    with os.popen("echo shell") as pipe:
        assert pipe.read() == "shell\n"
    assert os.waitpid(os.posix_spawn("/bin/sh", ["sh", "-c", "exit 4"], {}), 0)[1] == 4 << 8
    holder = type("Holder", (), {"system": pickle.loads(pickle.dumps(os.system))})
    assert holder().system("exit 6") == 6 << 8
    assert os.spawnlp(os.P_WAIT, "sh", "sh", "-c", "exit 5") == 5

    async def talk():
        child = await asyncio.create_subprocess_exec("cat", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        return await child.communicate(b"async")

    assert asyncio.run(talk()) == (b"async", None)


def environment_and_descriptors():
    assert output("/usr/bin/env", env={}) == ""
    assert output("/usr/bin/env", "-i", "A=1", "/usr/bin/env", env={}) == "A=1\n"
    assert output("/usr/bin/env", env={"LD_PRELOAD": "libm.so.6"}) == "LD_PRELOAD=libm.so.6\n"
    many = {f"V{number}": "1" for number in range(3000)}
    assert len(output("/usr/bin/env", env=many).split()) == len(many)
    assert output("cat", "/proc/self/comm") == "cat\n"
    assert os.system("test -e /dev/fd/2 && ! test -e /dev/fd/3") == 0


def scripts():
    assert output(script("a", "#!/bin/sh\necho $0 $1"), "x") == "./a x\n"
    assert output(script("b", "#! /usr/bin/env  sh \necho env")) == "env\n"
    assert output(script("c", "#!/tmp/a one two\n"), "x") == "/tmp/a one two\n"
    assert output("sh", "-c", script("d", "echo bare")) == "bare\n"
    assert failure(output, "./d").errno == 8
    assert failure(output, script("e", "#!/tmp/e\n")).errno == 40
    assert type(failure(output, script("f", "#!/bin/sh\n", 0o644))) is PermissionError
    assert "its interpreter, /usr/bin/perl, is not on `ok_programs`" in str(
        failure(output, script("g", "#!/usr/bin/perl"))
    )
    os.mkdir("folder")
    os.symlink("../a", "folder/link")
    assert output("./link", cwd="folder") == "./link\n"


def unlisted():
    for start in (
        output,
        lambda name: os.posix_spawnp(name, [name], {}),
        lambda name: os.execvp(name, [name]),
    ):
        for name in ("wc", "/usr/bin/wc", "/no/such/program"):
            error = failure(start, name)
            assert type(error) is FileNotFoundError and "not on `ok_programs`" in str(error), error
    assert "ok_programs" not in str(failure(output, "./missing"))
    with open("/bin/sh", "rb") as listed, open("copy", "wb") as copy:
        copy.write(listed.read())
    os.chmod("copy", 0o755)
    error = failure(output, "./copy")
    assert type(error) is PermissionError and "not on `ok_programs`" in str(error), error


def folders_and_umasks():
    """Each process has its own, even when several are forked at once."""
    for number in range(4):
        os.mkdir(str(number))
    lines = "".join(
        f"(cd {n}; umask 07{n}; for i in 1 2 3 4 5; do sh -c 'pwd -P; umask' >>out; done) & "
        for n in range(4)
    )
    subprocess.run(lines + "wait", shell=True, check=True)
    for number in range(4):
        with open(f"{number}/out") as file:
            assert file.read() == f"/tmp/{number}\n007{number}\n" * 5
    assert (os.getcwd(), os.umask(0o22), os.stat("1/out").st_mode & 0o777) == ("/tmp", 0o22, 0o606)


def groups():
    assert output("sh", "-c", "timeout 0.05 sleep 100; echo $?") == "124\n"
    line = "sleep 100 & echo $!; wait"
    with subprocess.Popen(["sh", "-c", line], stdout=subprocess.PIPE, start_new_session=True) as leader:
        member, bystander = int(leader.stdout.readline()), subprocess.Popen(["sleep", "100"])
        assert (
            os.getsid(member) == os.getpgid(member) == leader.pid != os.getpgrp() == os.getpgid(bystander.pid)
        )
        assert type(failure(os.setpgid, bystander.pid, leader.pid)) is PermissionError
        os.killpg(leader.pid, signal.SIGTERM)
        # The pipe ends only when both have.
        assert (leader.stdout.read(), leader.wait(), bystander.poll()) == (b"", -signal.SIGTERM, None)
    assert subprocess.run(["sh", "-c", "kill 0"], start_new_session=True).returncode == -signal.SIGTERM
    assert type(failure(os.killpg, bystander.pid, 0)) is ProcessLookupError
    assert type(failure(os.setsid)) is PermissionError
    bystander.kill()
    assert bystander.wait() == -signal.SIGKILL


def from_threads():
    results = []

    def work(number):
        results.extend(output("sh", "-c", f"echo {number}") == f"{number}\n" for _ in range(20))

    threads = [threading.Thread(target=work, args=(number,)) for number in range(4)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert results == [True] * 80


def same_python():
    facts = "import sys; print(sys.executable, sys.prefix, sys.version)"
    for name in ("python", "python3", sys.executable):
        assert output(name, "-c", facts) == f"{sys.executable} {sys.prefix} {sys.version}\n"
    assert output(script("h", f"#!/usr/bin/env python3\n{facts}"), env={}).startswith(sys.executable)
