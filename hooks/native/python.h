/* The part of CPython's stable interface that this library uses. The symbols are weak, since it is also loaded into
 * the embedded engine and into programs, which have none of them. */

#include <sys/types.h>

/* As in a build with a global lock. `native.py` asks for these functions in no other. */
typedef struct object {
    ssize_t references;
    struct object *type;
} object;

typedef struct {
    const char *name;
    object *(*function)(object *self, object *argument);
    int flags;
    const char *doc;
} method;

/* The last is an array of arguments, with keywords. */
enum { TAKES_TUPLE = 1, TAKES_NOTHING = 4, TAKES_ONE = 8, TAKES_FAST = 0x82 };

/* The start of `PyCFunctionObject`. */
typedef struct {
    object head;
    const method *method;
    object *self;
} built_in_function;

/* `Py_buffer`, whose other fields are not used here. */
typedef struct {
    const unsigned char *bytes;
    object *owner;
    ssize_t length, rest[8];
} buffer;

#define PYTHON extern __attribute__((weak))
#define OURS __attribute__((visibility("hidden")))

PYTHON object _Py_NoneStruct, _Py_TrueStruct, _Py_FalseStruct, *PyExc_ValueError, *PyExc_OSError, PyCFunction_Type;
PYTHON object PyLong_Type, PyFloat_Type, PyUnicode_Type, PyBytes_Type, PyList_Type, PyTuple_Type, PyDict_Type;
PYTHON void Py_IncRef(object *), Py_DecRef(object *);
PYTHON int PyGILState_Ensure(void);
PYTHON void PyGILState_Release(int), *PyEval_SaveThread(void), PyEval_RestoreThread(void *);
PYTHON void PyErr_Clear(void), PyErr_SetString(object *, const char *);
PYTHON void PyErr_Fetch(object **, object **, object **), PyErr_Restore(object *, object *, object *);
PYTHON object *PyErr_SetFromErrno(object *);
PYTHON int PyErr_CheckSignals(void);
PYTHON object *PyImport_AddModule(const char *);
PYTHON int PyModule_AddFunctions(object *, method *);
PYTHON object *PyCFunction_NewEx(method *, object *, object *);
PYTHON int PyArg_ParseTuple(object *, const char *, ...);
PYTHON object *Py_BuildValue(const char *, ...);
PYTHON object *PyObject_CallFunction(object *, const char *, ...), *PyObject_CallFunctionObjArgs(object *, ...);
PYTHON int PyObject_GetBuffer(object *, buffer *, int);
PYTHON void PyBuffer_Release(buffer *);
PYTHON object *PyLong_FromLongLong(long long), *PyFloat_FromDouble(double);
PYTHON long long PyLong_AsLongLongAndOverflow(object *, int *);
PYTHON double PyFloat_AsDouble(object *);
PYTHON object *PyUnicode_DecodeUTF8(const char *, ssize_t, const char *);
PYTHON const char *PyUnicode_AsUTF8AndSize(object *, ssize_t *);
PYTHON ssize_t PyUnicode_GetLength(object *), PyList_Size(object *), PyTuple_Size(object *), PyDict_Size(object *);
PYTHON object *PyBytes_FromStringAndSize(const char *, ssize_t);
PYTHON int PyBytes_AsStringAndSize(object *, char **, ssize_t *);
PYTHON object *PyList_New(ssize_t), *PyList_GetItem(object *, ssize_t), *PyList_AsTuple(object *);
PYTHON object *PyTuple_GetItem(object *, ssize_t), *PyDict_New(void);
PYTHON int PyList_Append(object *, object *), PyDict_SetItem(object *, object *, object *);
PYTHON int PyDict_Next(object *, ssize_t *, object **, object **);

static inline object *shared(object *value) {
    Py_IncRef(value);
    return value;
}

/* What `streams.c` and `wire.c` add to `native.py`. */
extern OURS method stream_methods[], wire_methods[];
