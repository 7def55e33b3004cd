/* glibc 2.33 to 2.38 make `fstat` a call that takes a path, and so waits for the supervisor. Most opens lead to one. */

#define _GNU_SOURCE
#include <sys/syscall.h>
#include <unistd.h>

/* On both architectures, libc's `struct stat` is the kernel's. */
int fstat(int fd, void *out) { return syscall(SYS_fstat, fd, out); }
int fstat64(int fd, void *out) { return syscall(SYS_fstat, fd, out); }
