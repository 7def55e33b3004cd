/* Keeps signals from changing a file call's answer. The loader preloads this into every engine. Like the rest
 * of the cell's runtime it is not trusted, and decides nothing.
 *
 * A call that waits for the supervisor can be interrupted, though Linux would never interrupt the call itself.
 * So every handler is installed with SA_RESTART, and `relay` turns the restart back into EINTR for the calls
 * that Linux does interrupt. Calls that must not be made twice wait with signals blocked. */

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include "wrap.h"

enum { FUTEX_WAIT = 0, FUTEX_WAIT_BITSET = 9, FUTEX_COMMAND = 0x7f };

/* Whether a handler without SA_RESTART makes this call fail. Those that always fail need no help. */
static bool is_interruptible(long number, long first, long second) {
    switch (number) {
    case SYS_read: case SYS_readv: case SYS_preadv2: case SYS_write: case SYS_writev: case SYS_pwritev2:
    case SYS_sendfile: {
        /* The signal may have come just before the call, and a regular file never waits. */
        struct stat file;
        int kept = errno;
        bool may_wait = syscall(SYS_fstat, first, &file) == 0 && !S_ISREG(file.st_mode);
        errno = kept;
        return may_wait;
    }
    case SYS_recvfrom: case SYS_recvmsg: case SYS_sendto: case SYS_sendmsg: case SYS_wait4: case SYS_waitid:
    case SYS_flock: case SYS_accept: case SYS_accept4:
        return true;
    case SYS_fcntl:
        return (int)second == F_SETLKW || (int)second == F_OFD_SETLKW;
    case SYS_futex:
        return (second & FUTEX_COMMAND) == FUTEX_WAIT || (second & FUTEX_COMMAND) == FUTEX_WAIT_BITSET;
    default:
        return false;
    }
}

/* To restart a call, the kernel steps back to its instruction. This steps over it again. */
static void undo_restart(mcontext_t *saved) {
#if defined(__x86_64__)
    greg_t *registers = saved->gregs;
    /* `syscall` leaves the address that follows it in RCX. */
    if (registers[REG_RCX] == registers[REG_RIP] + 2
        && is_interruptible(registers[REG_RAX], registers[REG_RDI], registers[REG_RSI])) {
        registers[REG_RIP] += 2;
        registers[REG_RAX] = -EINTR;
    }
#elif defined(__aarch64__)
    const uint32_t svc = 0xd4000001;
    if (*(uint32_t *)saved->pc == svc && is_interruptible(saved->regs[8], saved->regs[0], saved->regs[1])) {
        saved->pc += 4;
        saved->regs[0] = -EINTR;
    }
#endif
}

/* What the program asked for, where `relay` stands in for it. */
static struct sigaction asked[NSIG];

volatile unsigned interruptions;

static void relay(int number, siginfo_t *info, void *context) {
    interruptions++;
    undo_restart(&((ucontext_t *)context)->uc_mcontext);
    /* A handler of one argument ignores the others, which come in registers. */
    asked[number].sa_sigaction(number, info, context);
}

static bool needs_relay(int number, const struct sigaction *action) {
    bool is_fault = number == SIGSEGV || number == SIGBUS || number == SIGILL || number == SIGFPE;
    bool is_function = action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN;
    return is_function && !is_fault && !(action->sa_flags & SA_RESTART) && action->sa_sigaction != relay;
}

WRAPS(sigaction)
int sigaction(int number, const struct sigaction *action, struct sigaction *old) {
    typedef int (*function)(int, const struct sigaction *, struct sigaction *);
    if (number <= 0 || number >= NSIG) {
        return NEXT(sigaction, function)(number, action, old);
    }
    sigset_t mask = block_signals();
    struct sigaction before = asked[number], relayed;
    if (action && needs_relay(number, action)) {
        relayed = asked[number] = *action;
        relayed.sa_sigaction = relay;
        relayed.sa_flags |= SA_RESTART | SA_SIGINFO;
        action = &relayed;
    }
    int result = NEXT(sigaction, function)(number, action, old);
    if (result == 0 && old && old->sa_sigaction == relay) {
        *old = before;
    }
    sigprocmask(SIG_SETMASK, &mask, NULL);
    return result;
}

/* libc's own versions of these two would go round the `sigaction` above. */
static bool interrupts[NSIG];

sighandler_t signal(int number, sighandler_t handler) {
    bool restarts = number <= 0 || number >= NSIG || !interrupts[number];
    struct sigaction old, action = {.sa_handler = handler, .sa_flags = restarts ? SA_RESTART : 0};
    return sigaction(number, &action, &old) == 0 ? old.sa_handler : SIG_ERR;
}

int siginterrupt(int number, int flag) {
    struct sigaction action;
    if (sigaction(number, NULL, &action) != 0) {
        return -1;
    }
    interrupts[number] = flag;
    action.sa_flags = flag ? action.sa_flags & ~SA_RESTART : action.sa_flags | SA_RESTART;
    return sigaction(number, &action, NULL);
}

ONCE(open) ONCE(open64) ONCE(openat) ONCE(openat64) ONCE(fopen) ONCE(fopen64) ONCE(opendir)
ONCE(mkstemp) ONCE(mkstemp64) ONCE(mkdtemp) ONCE(memfd_create) ONCE(shm_open) ONCE(shm_unlink)
ONCE(sem_open) ONCE(sem_unlink) ONCE(mkdir) ONCE(mkdirat) ONCE(rmdir) ONCE(unlink) ONCE(unlinkat) ONCE(remove)
ONCE(rename) ONCE(renameat) ONCE(renameat2) ONCE(link) ONCE(linkat) ONCE(symlink) ONCE(symlinkat)
ONCE(chdir) ONCE(umask) ONCE(setsid) ONCE(bind)
/* The runtime's own requests travel as this call. */
ONCE(ioctl)
