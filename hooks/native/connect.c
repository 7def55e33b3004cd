/* `connect` for a cell. A call that waits for the supervisor takes no signal, and a server can be slow to accept. So
 * this starts a TCP connection without waiting, and then waits where a signal can reach it. */

#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdbool.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include "wrap.h"

static int finish(int fd) {
    struct timeval most = {0};
    socklen_t size = sizeof most;
    getsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &most, &size);
    struct timespec timeout = {most.tv_sec, most.tv_usec * 1000};
    struct pollfd wanted = {fd, POLLOUT, 0};
    unsigned before = interruptions;
    int ready, error = EINPROGRESS;
    /* A handler with SA_RESTART ends `ppoll`, but would not have ended `connect`. */
    do {
        ready = ppoll(&wanted, 1, most.tv_sec || most.tv_usec ? &timeout : NULL, NULL);
    } while (ready < 0 && errno == EINTR && interruptions == before);
    size = sizeof error;
    if (ready < 0 || (ready > 0 && getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size) != 0)) {
        return -1;
    }
    return error ? (errno = error, -1) : 0;
}

int start_and_finish(int, const struct sockaddr *, socklen_t) __asm__("connect");
int start_and_finish(int fd, const struct sockaddr *address, socklen_t size) {
    bool is_tcp = address && size >= sizeof *address && (address->sa_family == AF_INET || address->sa_family == AF_INET6);
    /* Newer headers would name a version of `fcntl` that an older libc lacks. */
    long flags = is_tcp ? syscall(SYS_fcntl, fd, F_GETFL) : -1;
    bool waits = flags >= 0 && !(flags & O_NONBLOCK);
    sigset_t mask = block_signals();
    if (waits) {
        syscall(SYS_fcntl, fd, F_SETFL, flags | O_NONBLOCK);
    }
    int result = syscall(SYS_connect, fd, address, size);
    if (waits) {
        syscall(SYS_fcntl, fd, F_SETFL, flags);
    }
    sigprocmask(SIG_SETMASK, &mask, NULL);
    return waits && result != 0 && (errno == EINPROGRESS || errno == EALREADY) ? finish(fd) : result;
}
