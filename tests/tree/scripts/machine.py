"""What `/proc` and `/sys` say in a cell with 8 threads and 256 MiB."""

import os
import resource
import threading


def fields(path):
    with open(path) as file:
        return {line.split(":")[0]: line.split()[1] for line in file if len(line.split()) > 1}


def text(path):
    with open(path) as file:
        return file.read()


assert os.cpu_count() == 1 and text("/sys/fs/cgroup/cpu.max") == "100000 100000\n"
if hasattr(os, "sched_getaffinity"):
    assert os.sched_getaffinity(0) == {0} and os.sched_getscheduler(0) == os.SCHED_OTHER
    assert os.getpriority(os.PRIO_PROCESS, 0) in range(-20, 20)
assert text("/proc/cpuinfo").count("processor\t") == 1

before = fields("/proc/meminfo")
held = b"x" * (64 << 20)
taken = int(before["MemAvailable"]) - int(fields("/proc/meminfo")["MemAvailable"])
assert before["MemTotal"] == str(256 << 10) and 60 << 10 < taken < 72 << 10, (before, taken)

me = str(os.getpid())
assert [name for name in os.listdir("/proc") if name.isdigit()] == [me]
status = fields("/proc/self/status")
assert (status["Pid"], status["State"]) == (me, "R") and "Cpus_allowed" not in status
assert text(f"/proc/{me}/stat").split()[0] == me

done = threading.Event()
thread = threading.Thread(target=done.wait)
thread.start()
assert len(os.listdir("/proc/self/task")) == 2
done.set()
thread.join()

os.mkdir("sub")
os.chdir("sub")
with open("note", "w") as note:
    assert os.readlink(f"/proc/self/fd/{note.fileno()}") == "/tmp/sub/note"
    assert str(note.fileno()) in os.listdir("/proc/self/fd")
assert os.path.samefile("/proc/self/cwd/note", "note")

# Every file that is listed can be read.
files = [f"{top}/{name}" for root in ("/proc", "/sys") for top, _, names in os.walk(root) for name in names]
files = [path for path in files if "/fd" not in path and "/task/" not in path and not os.path.islink(path)]
assert len([text(path) for path in files]) > 40

_, hard = resource.getrlimit(resource.RLIMIT_STACK)
resource.setrlimit(resource.RLIMIT_STACK, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
assert resource.getrlimit(resource.RLIMIT_STACK) == (hard, hard) and hard <= 256 << 20
