/* What a copy of a cell does to its own descriptors, locks and mappings on the supervisor's orders, before any of the
 * program's code runs in it. `cell/repairs.rs` is the other end, and says what each order is for. */

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "wrap.h"

enum { FINISH, REPLACE, SEEK, FLOCK, LOCK_RANGE, PROTECT, REMAP, SWAP_INODES };

struct order {
    int64_t kind, arguments[6];
};

/* The new mapping is filled apart, so that a failure leaves the old one in place. */
static bool remap(char *old, size_t length, int protection, int flags, off_t offset, size_t to_copy, int file) {
    int at_first = to_copy > 0 ? PROT_READ | PROT_WRITE : protection;
    char *new = mmap(NULL, length, at_first, flags, file, offset);
    if (new == MAP_FAILED || (to_copy > 0 && mprotect(old, length, protection | PROT_READ) != 0)) {
        return false;
    }
    size_t page = getpagesize();
    for (size_t at = 0; at < to_copy; at += page) {
        /* A page that is not written takes no memory. */
        if (memcmp(new + at, old + at, page) != 0) {
            memcpy(new + at, old + at, page);
        }
    }
    return mprotect(new, length, protection) == 0
        && mremap(new, length, length, MREMAP_MAYMOVE | MREMAP_FIXED, old) != MAP_FAILED;
}

static bool obey(const struct order *order, int file) {
    const int64_t *given = order->arguments;
    switch (order->kind) {
    case REPLACE:
        return dup3(file, given[0], fcntl(given[0], F_GETFD) == FD_CLOEXEC ? O_CLOEXEC : 0) >= 0;
    case SEEK:
        return lseek(given[0], given[1], SEEK_SET) >= 0;
    case FLOCK:
        return flock(given[0], given[1] | LOCK_NB) == 0;
    case LOCK_RANGE:
        return fcntl(given[0], given[1], &(struct flock){.l_type = given[2], .l_start = given[3], .l_len = given[4]}) == 0;
    case PROTECT:
        return mprotect((void *)given[0], given[1], given[2]) == 0;
    case REMAP:
        return remap((char *)given[0], given[1], given[2], given[3], given[4], given[5], file);
    case SWAP_INODES:
        return swap_inodes(given[0], given[1], given[2]);
    default:
        return false;
    }
}

/* `file` becomes the descriptor that came with the order, or -1. */
static bool receive(struct order *order, int *file) {
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof *file)];
    struct iovec bytes = {order, sizeof *order};
    struct msghdr message = {.msg_iov = &bytes, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
    ssize_t count;
    while ((count = recvmsg(SOCKET, &message, MSG_WAITALL)) < 0 && errno == EINTR) {}
    struct cmsghdr *header = count > 0 ? CMSG_FIRSTHDR(&message) : NULL;
    *file = header && header->cmsg_len == CMSG_LEN(sizeof *file) ? *(int *)CMSG_DATA(header) : -1;
    return count == sizeof *order;
}

void obey_orders(void) {
    struct order order;
    int file;
    while (receive(&order, &file)) {
        if (order.kind == FINISH) {
            if (order.arguments[0]) {
                stand_in_for_lost_threads();
            }
            return;
        }
        char is_done = obey(&order, file);
        if (file >= 0) {
            close(file);
        }
        send(SOCKET, &is_done, 1, MSG_NOSIGNAL);
    }
    _exit(BROKEN);
}
