/* The `stat` functions, for two reasons.
 *
 * glibc 2.33 to 2.38 make `fstat` a call that takes a path, and so waits for the supervisor. Most opens lead to one.
 *
 * A forked cell has copies of its original's files. Libraries remember the inode number of a file that they have open,
 * and take another number to mean that it was replaced. So in that process each such copy shows the original's. */

#define _GNU_SOURCE
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "wrap.h"

/* The headers that name these also declare the functions below, each libc in its own way. */
enum { FROM_WORKING_FOLDER = -100, KEEP_LINK = 0x100, MAX_SWAPS = 4096 };

/* On both architectures, libc's `struct stat` is the kernel's, and starts with these. */
struct identity {
    uint64_t device, inode;
};

/* Two numbers change places, so that no two files ever show the same one. */
static struct swap {
    uint64_t device, one, other;
} swaps[MAX_SWAPS];
static unsigned swap_count;

bool swap_inodes(uint64_t device, uint64_t one, uint64_t other) {
    if (swap_count == MAX_SWAPS) {
        return false;
    }
    swaps[swap_count++] = (struct swap){device, one, other};
    return true;
}

static int shown(long result, struct identity *file) {
    /* The newest comes first, for the fork of a fork. */
    for (unsigned left = result == 0 ? swap_count : 0; left > 0; left--) {
        const struct swap *swap = &swaps[left - 1];
        if (file->device == swap->device && (file->inode == swap->one || file->inode == swap->other)) {
            file->inode = file->inode == swap->one ? swap->other : swap->one;
        }
    }
    return result;
}

static int of_descriptor(int fd, void *out) { return shown(syscall(SYS_fstat, fd, out), out); }

static int of_path(int folder, const char *path, void *out, int flags) {
    return shown(syscall(SYS_newfstatat, folder, path, out, flags), out);
}

/* Code that was built for a glibc before 2.33 calls the second pair of names, with a version first. */
#define STAT(name, old_name, call, ...)                                                                      \
    int name(__VA_ARGS__) { return call; }                                                                   \
    int name##64(__VA_ARGS__) { return call; }                                                               \
    int old_name(int version, __VA_ARGS__) { return (void)version, call; }                                   \
    int old_name##64(int version, __VA_ARGS__) { return (void)version, call; }

STAT(fstat, __fxstat, of_descriptor(fd, out), int fd, void *out)
STAT(stat, __xstat, of_path(FROM_WORKING_FOLDER, path, out, 0), const char *path, void *out)
STAT(lstat, __lxstat, of_path(FROM_WORKING_FOLDER, path, out, KEEP_LINK), const char *path, void *out)
STAT(fstatat, __fxstatat, of_path(folder, path, out, flags), int folder, const char *path, void *out, int flags)
