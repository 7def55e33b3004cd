"""Runs a command under a filter that refuses what Docker's default profile does without capabilities."""

import ctypes
import errno
import os
import signal
import sys

REFUSED = """
    acct add_key bpf chroot clock_settime delete_module fanotify_init finit_module fsconfig fsmount fsopen
    fspick get_mempolicy init_module io_uring_enter io_uring_register io_uring_setup ioperm iopl kcmp
    kexec_file_load kexec_load keyctl lookup_dcookie mbind migrate_pages mount mount_setattr move_mount
    move_pages open_by_handle_at open_tree perf_event_open pidfd_getfd pivot_root process_madvise quotactl
    reboot request_key set_mempolicy setdomainname sethostname setns settimeofday swapoff swapon sysfs syslog
    umount2 unshare uselib userfaultfd ustat vhangup
"""
NAMESPACE_FLAGS = [0x20000, *(1 << bit for bit in range(25, 31))]
ALLOW, FAIL, MASKED_EQUAL = 0x7FFF0000, 0x50000, 7


class Condition(ctypes.Structure):
    _fields_ = (
        ("index", ctypes.c_uint),
        ("test", ctypes.c_int),
        ("mask", ctypes.c_uint64),
        ("value", ctypes.c_uint64),
    )


seccomp = ctypes.CDLL("libseccomp.so.2")
seccomp.seccomp_init.restype = ctypes.c_void_p
rules = ctypes.c_void_p(seccomp.seccomp_init(ALLOW))


def refuse(name: str, error: int, *conditions: Condition) -> None:
    number = seccomp.seccomp_syscall_resolve_name(name.encode())
    array = (Condition * len(conditions))(*conditions)
    if seccomp.seccomp_rule_add_array(rules, FAIL | error, number, len(conditions), array):
        sys.exit(f"cannot refuse {name}")


for name in REFUSED.split():
    refuse(name, errno.EPERM)
for flag in NAMESPACE_FLAGS:
    refuse("clone", errno.EPERM, Condition(0, MASKED_EQUAL, flag, flag))
refuse("clone3", errno.ENOSYS)
if seccomp.seccomp_load(rules):
    sys.exit("cannot load the filter")
# Python ignores these two, and the command would inherit that.
for ignored in (signal.SIGPIPE, signal.SIGXFSZ):
    signal.signal(ignored, signal.SIG_DFL)
os.execvp(sys.argv[1], sys.argv[1:])
