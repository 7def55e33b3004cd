/* What the wrappers of libc's functions share. */

#include <dlfcn.h>
#include <signal.h>
#include <stddef.h>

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
