/* `print`, and the writes of `sys.stdout` and `sys.stderr`. `library/streams.py` does the same in Python, and says why.
 * The state here is guarded by Python's global lock, except where a mutex is named. */

#define _GNU_SOURCE
#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "python.h"
#include "wrap.h"

/* What the `print` that is under way has written so far. */
static struct {
    uintptr_t thread;
    int fd;
    size_t length;
    char bytes[PIPE_BUF];
} line;

/* For each stream, keeps one thread's write out of the middle of another's. */
static pthread_mutex_t turns[STDERR_FILENO + 1];
/* How many writes are under way that a pipe may take in parts. Nothing goes to the shared page meanwhile. */
static unsigned long_writes;

void forget_writes(void) {
    line.thread = line.length = long_writes = 0;
    turns[STDOUT_FILENO] = turns[STDERR_FILENO] = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
}

/* Gives the number of bytes that it wrote, or the negative errno. */
static ssize_t write_some(int fd, const char *bytes, size_t size) {
    bool is_long = size > PIPE_BUF;
    long_writes += is_long;
    void *thread = PyEval_SaveThread();
    pthread_mutex_lock(&turns[fd]);
    send_prints();
    ssize_t count = syscall(SYS_write, fd, bytes, size);
    if (count < 0 && (count = -errno) == -EAGAIN) {
        poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
    }
    pthread_mutex_unlock(&turns[fd]);
    PyEval_RestoreThread(thread);
    long_writes -= is_long;
    return count == -EAGAIN || count == -EINTR ? 0 : count;
}

/* After a failure, Python's exception is set. */
static bool write_whole(int fd, const char *bytes, size_t size) {
    if (fd == STDOUT_FILENO && long_writes == 0 && buffer_print(bytes, size)) {
        return true;
    }
    while (size > 0) {
        ssize_t count = write_some(fd, bytes, size);
        if (count < 0) {
            errno = -count;
            PyErr_SetFromErrno(PyExc_OSError);
            return false;
        }
        bytes += count;
        size -= count;
        if (size > 0 && PyErr_CheckSignals() < 0) {
            return false;
        }
    }
    return true;
}

static bool is_printing(void) { return line.thread == (uintptr_t)pthread_self(); }

static bool write_line(void) {
    /* Another thread or a signal handler can start the next line while this one is written. */
    char bytes[PIPE_BUF];
    size_t length = line.length;
    line.length = 0;
    return length == 0 || write_whole(line.fd, memcpy(bytes, line.bytes, length), length);
}

static bool write_or_gather(int fd, const char *bytes, size_t size) {
    if (is_printing() && (fd != line.fd || line.length + size > PIPE_BUF) && !write_line()) {
        return false;
    }
    if (!is_printing() || line.length + size > PIPE_BUF) {
        return write_whole(fd, bytes, size);
    }
    memcpy(line.bytes + line.length, bytes, size);
    line.fd = fd;
    line.length += size;
    return true;
}

static object *write_data(int fd, object *data) {
    buffer view = {0};
    char *bytes;
    ssize_t size;
    if (data->type == &PyBytes_Type) {
        PyBytes_AsStringAndSize(data, &bytes, &size);
    } else if (PyObject_GetBuffer(data, &view, 0) == 0) {
        bytes = (char *)view.bytes, size = view.length;
    } else {
        return NULL;
    }
    bool is_written = write_or_gather(fd, bytes, size);
    if (view.owner) {
        PyBuffer_Release(&view);
    }
    return is_written ? PyLong_FromLongLong(size) : NULL;
}

static object *write_stdout(object *self, object *data) { return (void)self, write_data(STDOUT_FILENO, data); }
static object *write_stderr(object *self, object *data) { return (void)self, write_data(STDERR_FILENO, data); }

static object *flush(object *self, object *nothing) {
    (void)self, (void)nothing;
    if (is_printing() && !write_line()) {
        return NULL;
    }
    if (has_prints()) {
        void *thread = PyEval_SaveThread();
        send_prints();
        PyEval_RestoreThread(thread);
    }
    return shared(&_Py_NoneStruct);
}

typedef object *(*fast_function)(object *self, object *const *arguments, ssize_t count, object *names);
static fast_function real_print;

static object *print(object *builtins, object *const *arguments, ssize_t count, object *names) {
    bool is_outermost = line.thread == 0;
    if (is_outermost) {
        line.thread = (uintptr_t)pthread_self();
    }
    object *result = real_print(builtins, arguments, count, names), *kind, *error, *traceback;
    if (!is_printing()) {
        return result;
    }
    if (is_outermost) {
        line.thread = 0;
    }
    if (!result) {
        PyErr_Fetch(&kind, &error, &traceback);
        write_line();
        PyErr_Restore(kind, error, traceback);
    } else if (!write_line()) {
        Py_DecRef(result);
        return NULL;
    }
    return result;
}

/* The new function has the name, the text and the module of the real one. */
static object *gathering(object *self, object *arguments) {
    (void)self;
    static method wrapper = {"print", (object * (*)(object *, object *))(void (*)(void))print, TAKES_FAST, NULL};
    object *real, *module;
    if (!PyArg_ParseTuple(arguments, "OO", &real, &module)) {
        return NULL;
    }
    const method *original = ((built_in_function *)real)->method;
    if (real->type != &PyCFunction_Type || original->flags != TAKES_FAST) {
        return shared(real);
    }
    real_print = (fast_function)(void (*)(void))original->function;
    wrapper.doc = original->doc;
    return PyCFunction_NewEx(&wrapper, ((built_in_function *)real)->self, module);
}

method stream_methods[] = {
    {"write_stdout", write_stdout, TAKES_ONE, NULL},
    {"write_stderr", write_stderr, TAKES_ONE, NULL},
    {"flush", flush, TAKES_NOTHING, NULL},
    {"gathering", gathering, TAKES_TUPLE, NULL},
    {0},
};
