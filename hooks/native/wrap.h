/* What the wrappers of libc's functions share. */

#include <dlfcn.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* See `messages.rs`. */
enum { GATE_IOCTL = 0x50434c4c, REFUSED = 1 };
/* The descriptor that leads to the supervisor, and the status of a cell whose runtime cannot go on. */
enum { SOCKET = 3, BROKEN = 125 };

/* In `prints.c`. `buffer_print` says whether the shared page has taken the bytes. */
__attribute__((visibility("hidden"))) void send_prints(void);
__attribute__((visibility("hidden"))) bool has_prints(void), buffer_print(const char *bytes, size_t size);
/* For the child of a fork, in `prints.c` and `streams.c`. */
__attribute__((visibility("hidden"))) void forget_prints(void), forget_writes(void);
/* For a copy of a cell, in `repairs.c`, `threads.c` and `stat.c`. */
__attribute__((visibility("hidden"))) void obey_orders(void), stand_in_for_lost_threads(void);
__attribute__((visibility("hidden"))) bool swap_inodes(uint64_t device, uint64_t one, uint64_t other);

/* In `signals.c`. It changes whenever a handler runs that does not restart calls. */
__attribute__((visibility("hidden"))) extern volatile unsigned interruptions;

/* Finds libc's own function while there is one thread, or on first use if another constructor comes first. */
#define WRAPS(name)                                                                                          \
    static void *next_##name;                                                                                \
    __attribute__((constructor)) static void find_##name(void) { next_##name = dlsym(RTLD_NEXT, #name); }
#define NEXT(name, type) ((type)(next_##name ? next_##name : (find_##name(), next_##name)))

static inline sigset_t block_signals(void) {
    sigset_t all, before;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &before);
    return before;
}

/* Before Linux 5.19 a signal can also restart a call that the supervisor has acted on. Each of these takes at
 * most six integers or pointers, which both architectures pass in registers whatever their types. */
#define ONCE(name)                                                                                           \
    WRAPS(name)                                                                                              \
    long once_##name(long, long, long, long, long, long) __asm__(#name);                                     \
    long once_##name(long a, long b, long c, long d, long e, long f) {                                       \
        typedef long (*function)(long, long, long, long, long, long);                                        \
        sigset_t mask = block_signals();                                                                     \
        long result = NEXT(name, function)(a, b, c, d, e, f);                                                \
        sigprocmask(SIG_SETMASK, &mask, NULL);                                                               \
        return result;                                                                                       \
    }
