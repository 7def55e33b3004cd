/* `execve` for a cell, in which the kernel looks up no path. The supervisor finds the program in the cell's tree and
 * hands it over, and the kernel is then asked to run that descriptor. `gate/programs.rs` is the other end.
 *
 * This can run in a child of `vfork`, on a small stack, so it takes none of libc's locks and nothing from the heap. */

#define _GNU_SOURCE
#include <alloca.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "wrap.h"

#define LIBRARY "/opt/padded-cell/programs.so"
#define PRELOAD "LD_PRELOAD="
/* Before glibc 2.34, `dlsym` is in a library that few programs load. */
#define LIBDL "libdl.so.2:"

enum { ASK_PROGRAM = 6 };
/* See `jail/empty_path.rs`. The flag is MAP_FIXED_NOREPLACE, which older headers lack. */
enum { EMPTY_PATH = 0x80000, IF_FREE = 0x100000 };
enum { MOST_ON_STACK = 12 << 10 };

static const char *ours = LIBRARY;

ONCE(kill) ONCE(killpg)

static size_t count(char *const *list) {
    size_t length = 0;
    while (list && list[length]) {
        length++;
    }
    return length;
}

static int is_preload(const char *variable) { return strncmp(variable, PRELOAD, strlen(PRELOAD)) == 0; }

/* `lead` holds the words that take the place of the first argument. The loader heeds the last LD_PRELOAD. */
static void run(int program, char *lead, size_t lead_bytes, char *const *argv, char *const *envp) {
    size_t words = 0, args = count(argv), variables = count(envp);
    for (size_t at = 0; at < lead_bytes; at++) {
        words += lead[at] == 0;
    }
    const char *theirs = PRELOAD;
    for (size_t at = 0; at < variables; at++) {
        theirs = is_preload(envp[at]) ? envp[at] : theirs;
    }
    size_t pointers = words + args + variables + 3;
    size_t size = pointers * sizeof(char *) + strlen(theirs) + strlen(ours) + 2;
    /* After `vfork` a mapping stays behind in the parent. */
    char **list = size <= MOST_ON_STACK ? alloca(size)
                                        : mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (list == MAP_FAILED) {
        return;
    }
    char **next = list, *preload = (char *)(list + pointers);
    for (char *word = lead; word < lead + lead_bytes; word += strlen(word) + 1) {
        *next++ = word;
    }
    for (size_t at = words > 0; at < args; at++) {
        *next++ = argv[at];
    }
    *next++ = NULL;
    char **environment = next;
    for (size_t at = 0; at < variables; at++) {
        *next++ = envp[at];
    }
    strcpy(stpcpy(stpcpy(preload, theirs), ":"), ours);
    *next++ = preload;
    *next = NULL;
    /* It fails if the page is there already. */
    mmap((void *)EMPTY_PATH, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | IF_FREE, -1, 0);
    syscall(SYS_execveat, program, (char *)EMPTY_PATH, list, environment, AT_EMPTY_PATH);
    if (size > MOST_ON_STACK) {
        munmap(list, size);
    }
}

static int start(const char *path, char *const *argv, char *const *envp) {
    union {
        struct __attribute__((packed)) {
            uint32_t room, length, kind;
            uint64_t path_bytes;
            char path[PATH_MAX];
        } request;
        struct {
            uint32_t length, kind;
            union {
                int32_t error;
                uint64_t lead_bytes;
            };
            char lead[PATH_MAX + 2048];
        } reply;
    } buffer;
    size_t length = strlen(path);
    if (length >= PATH_MAX) {
        errno = ENAMETOOLONG;
        return -1;
    }
    send_prints();
    buffer.request.room = sizeof buffer;
    buffer.request.length = sizeof(uint32_t) + sizeof(uint64_t) + length;
    buffer.request.kind = ASK_PROGRAM;
    buffer.request.path_bytes = length;
    memcpy(buffer.request.path, path, length);
    sigset_t mask = block_signals();
    int program = syscall(SYS_ioctl, -1, GATE_IOCTL, &buffer);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    if (program >= 0 && buffer.reply.kind == REFUSED) {
        errno = buffer.reply.error;
    } else if (program >= 0) {
        run(program, buffer.reply.lead, buffer.reply.lead_bytes, argv, envp);
        syscall(SYS_close, program);
    }
    return -1;
}

int execve(const char *path, char *const argv[], char *const envp[]) { return start(path, argv, envp); }

int fexecve(int fd, char *const argv[], char *const envp[]) {
    /* Filled from its end. */
    char path[32] = {0}, *first = path + sizeof path - 1;
    unsigned rest = fd;
    do {
        *--first = '0' + rest % 10;
    } while (rest /= 10);
    first -= strlen("/dev/fd/");
    return start(memcpy(first, "/dev/fd/", strlen("/dev/fd/")), argv, envp);
}

/* `system`, `popen`, `posix_spawn` and `execvp` call libc's own `execve` directly, so that gets a jump to ours. */
static void divert(char *function) {
    struct __attribute__((packed)) {
#if defined(__x86_64__)
        uint8_t code[6];
        void *target;
    } jump = {{0xff, 0x25}, start}; /* jmp *0(%rip) */
#elif defined(__aarch64__)
        uint32_t code[2];
        void *target;
    } jump = {{0x58000050, 0xd61f0200}, start}; /* ldr x16, . + 8; br x16 */
#endif
    char *page = (char *)((uintptr_t)function & -(uintptr_t)getpagesize());
    size_t size = function + sizeof jump - page;
    if (mprotect(page, size, PROT_READ | PROT_WRITE | PROT_EXEC) == 0) {
        memcpy(function, &jump, sizeof jump);
#if defined(__aarch64__)
        for (size_t at = 0; at < sizeof jump; at += 4) {
            __asm__ volatile("dc cvau, %0; dsb ish; ic ivau, %0; dsb ish; isb" ::"r"(function + at) : "memory");
        }
#endif
        mprotect(page, size, PROT_READ | PROT_EXEC);
    }
}

/* A program sees the environment and the name that it would have without us. */
static void tidy_up(void) {
    size_t variables = count(environ);
    const char *last = variables > 0 ? environ[variables - 1] : "";
    /* An engine's variables are sorted, and its runtime sees to them. */
    if (is_preload(last) && strstr(last, ":" LIBRARY)) {
        environ[variables - 1] = NULL;
        /* Before Linux 6.14 it would be called after its descriptor. */
        prctl(PR_SET_NAME, program_invocation_short_name);
    }
}

__attribute__((constructor)) static void set_up(void) {
    const char *(*glibc_version)(void) = dlsym(RTLD_NEXT, "gnu_get_libc_version");
    if (glibc_version && strverscmp(glibc_version(), "2.34") < 0) {
        ours = LIBDL LIBRARY;
    }
    divert(dlsym(RTLD_NEXT, "execve"));
    tidy_up();
}
