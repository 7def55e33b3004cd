/* `fork`, and on request a `fork` that makes a copy of the cell: its spare, or a new cell.
 *
 * A copy must be the template's child. That takes a process in the middle, which here borrows the caller's memory,
 * since copying and freeing it once more would triple the time. The copy returns only once the supervisor has put its
 * files right: until then Python's work after a fork, with the finalisers of other threads' objects, must not run. */

#define _GNU_SOURCE
#include <errno.h>
#include <sched.h>
#include <setjmp.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "python.h"
#include "wrap.h"

/* `forks.py` passes these to `isatty`, which both engines can call and no program would with such a number. */
enum { COPY_NEXT = -0x50434c4c, IS_LOADED = COPY_NEXT - 2 };
/* And these are `native.py`'s. */
enum { ADD_FUNCTIONS = COPY_NEXT - 3, RESTRICT_SELF = COPY_NEXT - 4, FLUSH_C_FILES = COPY_NEXT - 5 };
enum { RULESET = 4 };
/* The same on every architecture, and missing from older headers. */
enum { LANDLOCK_RESTRICT_SELF = 446 };
/* Tells the supervisor that this is not a program's wish for a session within the cell. */
enum { AS_NEW_CELL = 0x4e455743 };

/* The thread whose next child is to be a copy of the cell. */
static long copying;

static int add_functions(void) {
    int state = PyGILState_Ensure();
    object *module = PyImport_AddModule("_padded_cell.native");
    int has_added = module && !PyModule_AddFunctions(module, stream_methods)
        && !PyModule_AddFunctions(module, wire_methods);
    PyErr_Clear();
    PyGILState_Release(state);
    return has_added;
}

WRAPS(isatty)
int isatty(int fd) {
    if (fd == ADD_FUNCTIONS) {
        return PyGILState_Ensure && add_functions();
    }
    if (fd == RESTRICT_SELF) {
        return syscall(LANDLOCK_RESTRICT_SELF, RULESET, 0) == 0;
    }
    if (fd == FLUSH_C_FILES) {
        send_prints();
        fflush(NULL);
        return 1;
    }
    if (fd == COPY_NEXT) {
        copying = syscall(SYS_gettid);
    } else if (fd != IS_LOADED) {
        return NEXT(isatty, int (*)(int))(fd);
    }
    return 1;
}

WRAPS(fork)

struct errand {
    jmp_buf back;
    pid_t child;
    int error;
};

static int in_the_middle(void *given) {
    struct errand *errand = given;
    pid_t child = NEXT(fork, pid_t(*)(void))();
    if (child == 0) {
        _longjmp(errand->back, 1);
    }
    errand->child = child;
    errand->error = errno;
    return 0;
}

__attribute__((noinline)) static pid_t fork_copy(void) {
    /* Libraries' handlers for a fork run on this. */
    _Alignas(16) char stack[256 << 10];
    struct errand errand = {.child = -1, .error = EAGAIN};
    if (_setjmp(errand.back)) {
        forget_prints();
        /* The supervisor gives the process a socket of its own during this call. */
        if (syscall(SYS_setsid, AS_NEW_CELL) < 0) {
            _exit(BROKEN);
        }
        obey_orders();
        return 0;
    }
    /* With no signal at its exit, the program's own `wait` and its handler for SIGCHLD never meet it. */
    pid_t middle = clone(in_the_middle, stack + sizeof stack, CLONE_VM | CLONE_FILES | CLONE_VFORK, &errand);
    if (middle < 0) {
        return -1;
    }
    waitpid(middle, NULL, __WALL);
    errno = errand.error;
    return errand.child;
}

/* Signals are blocked for the same reason as in `ONCE`. */
pid_t fork(void) {
    send_prints();
    sigset_t mask = block_signals();
    pid_t child;
    if (copying != 0 && copying == syscall(SYS_gettid)) {
        copying = 0;
        child = fork_copy();
    } else {
        child = NEXT(fork, pid_t(*)(void))();
    }
    if (child == 0) {
        forget_prints();
        forget_writes();
    }
    sigprocmask(SIG_SETMASK, &mask, NULL);
    return child;
}
