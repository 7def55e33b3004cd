/* A buffer for `sys.stdout` that loses nothing. It is a page shared with the supervisor, which takes what waits there
 * at each look at the cell, and after the cell's death. `ground/print_page.rs` is the other end.
 *
 * What waits is sent down the pipe before any other write, fork or program, so the order is that of the calls. */

#define _GNU_SOURCE
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "wrap.h"

enum { ASK_PRINT_PAGE = 8, ROOM = 4080 };
/* The same on every architecture, and missing from older headers. */
enum { CLOSE_RANGE = 436 };
/* Most programs print less, and never pay for a page. */
enum { WRITES_BEFORE_BUFFERING = 64 };

static struct page {
    /* From the lowest bit: 16 for the length, 16 for how much the supervisor has taken, and a count of emptyings. */
    _Atomic uint64_t state;
    /* The inode of the pipe that the supervisor reads, once it has said. */
    _Atomic uint64_t pipe;
    char bytes[ROOM];
} *page;

static bool has_asked;
static unsigned direct_writes;
static atomic_bool is_buffering, has_pending;
static _Atomic uintptr_t holder;

static bool try_lock(void) {
    return atomic_compare_exchange_strong(&holder, &(uintptr_t){0}, (uintptr_t)pthread_self());
}

static void unlock(void) { atomic_store_explicit(&holder, 0, memory_order_release); }

static bool leads_to_supervisor(void) {
    struct stat file;
    return syscall(SYS_fstat, STDOUT_FILENO, &file) == 0 && S_ISFIFO(file.st_mode) && file.st_ino == page->pipe;
}

static bool send_page(void) {
    uint64_t state = atomic_exchange(&page->state, (page->state | UINT32_MAX) + 1);
    uint16_t length = state, sent = state >> 16;
    while (sent < length) {
        long count = syscall(SYS_write, STDOUT_FILENO, page->bytes + sent, length - sent);
        if (count >= 0) {
            sent += count;
        } else if (errno == EAGAIN) {
            poll(&(struct pollfd){.fd = STDOUT_FILENO, .events = POLLOUT}, 1, -1);
        } else if (errno != EINTR) {
            return false;
        }
    }
    return true;
}

void send_prints(void) {
    /* A signal handler can come here in the middle of its own thread's turn. */
    if (!has_pending || holder == (uintptr_t)pthread_self()) {
        return;
    }
    int kept = errno;
    while (!try_lock()) {
        usleep(50);
    }
    bool can_send = leads_to_supervisor();
    /* After a failure the next `print` is a write of its own, and raises the error. */
    if (!can_send || !send_page()) {
        is_buffering = false;
    }
    has_pending = !can_send;
    unlock();
    errno = kept;
}

void forget_prints(void) {
    if (page) {
        munmap(page, sizeof *page);
    }
    page = NULL;
    is_buffering = has_pending = has_asked = false;
    holder = direct_writes = 0;
}

static void ask_for_page(void) {
    uint32_t request[256] = {sizeof request, sizeof(uint32_t), ASK_PRINT_PAGE};
    sigset_t mask = block_signals();
    int fd = syscall(SYS_ioctl, -1, GATE_IOCTL, request);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    if (fd >= 0 && request[1] != REFUSED) {
        void *mapped = mmap(NULL, sizeof *page, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
        page = mapped == MAP_FAILED ? NULL : mapped;
        syscall(SYS_close, fd);
    }
}

static bool append(const char *bytes, size_t size) {
    if (!try_lock()) {
        return false;
    }
    uint16_t length = page->state;
    bool fits = length + size <= ROOM;
    if (fits) {
        memcpy(page->bytes + length, bytes, size);
        atomic_fetch_add(&page->state, size);
        atomic_store_explicit(&has_pending, true, memory_order_relaxed);
    }
    unlock();
    return fits;
}

bool has_prints(void) { return has_pending; }

bool buffer_print(const char *bytes, size_t size) {
    if (!is_buffering && ++direct_writes % WRITES_BEFORE_BUFFERING == 0) {
        if (!has_asked) {
            has_asked = true;
            ask_for_page();
        }
        is_buffering = page && leads_to_supervisor();
    }
    return is_buffering && append(bytes, size);
}

static void stop_buffering(void) {
    is_buffering = false;
    send_prints();
}

/* The arguments pass as in `ONCE`. */
#define BEFORE(name, step)                                                                                   \
    WRAPS(name)                                                                                              \
    long before_##name(long, long, long) __asm__(#name);                                                     \
    long before_##name(long a, long b, long c) {                                                             \
        step;                                                                                                \
        return NEXT(name, long (*)(long, long, long))(a, b, c);                                              \
    }

BEFORE(write, send_prints())
BEFORE(writev, send_prints())
/* These can point the descriptor elsewhere. */
BEFORE(dup2, if ((int)b == STDOUT_FILENO) stop_buffering())
BEFORE(dup3, if ((int)b == STDOUT_FILENO) stop_buffering())
BEFORE(close, if ((int)a == STDOUT_FILENO) stop_buffering())
BEFORE(freopen, stop_buffering())
BEFORE(freopen64, stop_buffering())

/* An older libc has none to pass this on to. */
int close_range(unsigned first, unsigned last, int flags) {
    if (first <= STDOUT_FILENO) {
        stop_buffering();
    }
    return syscall(CLOSE_RANGE, first, last, flags);
}
