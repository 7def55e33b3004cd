/* The common values of `wire.py`, which does the rest, and all of it where this is not loaded. */

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "python.h"

/* As in `wire.py`, which sends a large text without a copy, and refuses too large a value. */
enum { MAX_DEPTH = 200, MIN_PACKED = 8, LARGE = 1 << 16, MAX_BYTES = 1 << 30 };
static const char TOO_DEEP[] = "the value contains itself or is nested more than 200 deep";

struct writer {
    char *bytes;
    size_t length, room;
    bool is_too_deep;
};

static bool put(struct writer *out, const void *bytes, size_t size) {
    if (out->length + size > out->room) {
        size_t room = (out->length + size) * 3 / 2 + 256;
        char *grown = room < MAX_BYTES ? realloc(out->bytes, room) : NULL;
        if (!grown) {
            return false;
        }
        out->bytes = grown;
        out->room = room;
    }
    memcpy(out->bytes + out->length, bytes, size);
    out->length += size;
    return true;
}

static bool put_head(struct writer *out, char tag, uint32_t count) {
    return put(out, &tag, 1) && put(out, &count, sizeof count);
}

static bool put_number(struct writer *out, object *number) {
    if (number->type == &PyFloat_Type) {
        return put(out, &(double){PyFloat_AsDouble(number)}, 8);
    }
    int overflows;
    long long whole = PyLong_AsLongLongAndOverflow(number, &overflows);
    return !overflows && put(out, &whole, 8);
}

static bool can_pack(object *list, ssize_t count) {
    object *type = count >= MIN_PACKED ? PyList_GetItem(list, 0)->type : NULL;
    bool is_uniform = type == &PyLong_Type || type == &PyFloat_Type;
    for (ssize_t at = 1; is_uniform && at < count; at++) {
        is_uniform = PyList_GetItem(list, at)->type == type;
    }
    return is_uniform;
}

/* No Python code runs meanwhile, so nothing changes the containers. */
static bool put_value(struct writer *out, object *value, int depth) {
    object *type = value->type;
    ssize_t count;
    if (type == &PyUnicode_Type) {
        const char *text = PyUnicode_GetLength(value) < LARGE ? PyUnicode_AsUTF8AndSize(value, &count) : NULL;
        return text && put_head(out, 's', count) && put(out, text, count);
    }
    if (type == &PyLong_Type || type == &PyFloat_Type) {
        return put(out, type == &PyLong_Type ? "i" : "f", 1) && put_number(out, value);
    }
    if (value == &_Py_NoneStruct || value == &_Py_TrueStruct || value == &_Py_FalseStruct) {
        return put(out, value == &_Py_NoneStruct ? "N" : value == &_Py_TrueStruct ? "T" : "F", 1);
    }
    if (type == &PyBytes_Type) {
        char *bytes;
        PyBytes_AsStringAndSize(value, &bytes, &count);
        return count < LARGE && put_head(out, 'b', count) && put(out, bytes, count);
    }
    if (type != &PyDict_Type && type != &PyList_Type && type != &PyTuple_Type) {
        return false;
    }
    if (depth >= MAX_DEPTH) {
        out->is_too_deep = true;
        return false;
    }
    if (type == &PyDict_Type) {
        object *key, *item;
        bool is_whole = put_head(out, 'd', PyDict_Size(value));
        for (ssize_t at = 0; is_whole && PyDict_Next(value, &at, &key, &item);) {
            is_whole = put_value(out, key, depth + 1) && put_value(out, item, depth + 1);
        }
        return is_whole;
    }
    bool is_list = type == &PyList_Type;
    count = is_list ? PyList_Size(value) : PyTuple_Size(value);
    bool is_packed = is_list && can_pack(value, count);
    char tag = !is_list ? 't' : !is_packed ? 'l' : PyList_GetItem(value, 0)->type == &PyLong_Type ? 'q' : 'D';
    bool is_whole = put_head(out, tag, count);
    for (ssize_t at = 0; is_whole && at < count; at++) {
        object *item = is_list ? PyList_GetItem(value, at) : PyTuple_GetItem(value, at);
        is_whole = is_packed ? put_number(out, item) : put_value(out, item, depth + 1);
    }
    return is_whole;
}

static object *encode_plain(object *self, object *arguments) {
    (void)self;
    object *value, *encoded = NULL;
    int depth;
    if (!PyArg_ParseTuple(arguments, "Oi", &value, &depth)) {
        return NULL;
    }
    struct writer out = {0};
    if (put_value(&out, value, depth)) {
        encoded = PyBytes_FromStringAndSize(out.bytes, out.length);
    } else if (out.is_too_deep) {
        PyErr_SetString(PyExc_ValueError, TOO_DEEP);
    } else {
        /* A text may have held a surrogate. */
        PyErr_Clear();
        encoded = shared(&_Py_NoneStruct);
    }
    free(out.bytes);
    return encoded;
}

enum { KEYS = 64, LONGEST_KEY = 64 };

struct reader {
    object *read_other, *data, *references;
    buffer view;
    ssize_t at;
    /* Records repeat their keys, which are then made and hashed once. */
    struct key {
        object *text;
        const void *bytes;
        uint32_t size;
    } keys[KEYS];
};

static const void *take(struct reader *in, size_t size) {
    if (size > (size_t)(in->view.length - in->at)) {
        PyErr_SetString(PyExc_ValueError, "the value is cut short");
        return NULL;
    }
    in->at += size;
    return in->view.bytes + in->at - size;
}

static bool take_into(struct reader *in, void *out, size_t size) {
    const void *bytes = take(in, size);
    return bytes && memcpy(out, bytes, size);
}

static object *take_text(struct reader *in, bool is_key) {
    uint32_t size, hash = 0;
    const char *bytes = take_into(in, &size, sizeof size) ? take(in, size) : NULL;
    if (!bytes || !is_key || size > LONGEST_KEY) {
        return bytes ? PyUnicode_DecodeUTF8(bytes, size, "surrogatepass") : NULL;
    }
    for (uint32_t at = 0; at < size; at++) {
        hash = hash * 31 + bytes[at];
    }
    struct key *key = &in->keys[hash % KEYS];
    if (!key->text || key->size != size || memcmp(key->bytes, bytes, size) != 0) {
        Py_DecRef(key->text);
        *key = (struct key){PyUnicode_DecodeUTF8(bytes, size, "surrogatepass"), bytes, size};
    }
    return shared(key->text);
}

static object *take_other(struct reader *in, int tag) {
    object *value = NULL;
    ssize_t end;
    object *pair = PyObject_CallFunction(in->read_other, "iOnO", tag, in->data, in->at, in->references);
    bool is_read = pair && PyArg_ParseTuple(pair, "On", &value, &end) && take(in, end - in->at);
    value = is_read ? shared(value) : NULL;
    Py_DecRef(pair);
    return value;
}

static object *take_value(struct reader *in, int depth, bool is_key);

/* The list grows, because a collection can show it to Python code before it is full. */
static object *take_list(struct reader *in, size_t count, int depth) {
    object *list = PyList_New(0);
    while (list && count--) {
        object *item = take_value(in, depth, false);
        if (!item || PyList_Append(list, item) != 0) {
            Py_DecRef(list);
            list = NULL;
        }
        Py_DecRef(item);
    }
    return list;
}

static object *take_dict(struct reader *in, size_t count, int depth) {
    object *dict = PyDict_New();
    while (dict && count--) {
        object *key = take_value(in, depth, true), *item = key ? take_value(in, depth, false) : NULL;
        if (!item || PyDict_SetItem(dict, key, item) != 0) {
            Py_DecRef(dict);
            dict = NULL;
        }
        Py_DecRef(key);
        Py_DecRef(item);
    }
    return dict;
}

static object *take_value(struct reader *in, int depth, bool is_key) {
    const unsigned char *tag = take(in, 1);
    long long whole;
    double real;
    uint32_t count;
    if (depth > MAX_DEPTH) {
        PyErr_SetString(PyExc_ValueError, TOO_DEEP);
        return NULL;
    }
    switch (tag ? *tag : -1) {
    case -1:
        return NULL;
    case 'N': case 'T': case 'F':
        return shared(*tag == 'N' ? &_Py_NoneStruct : *tag == 'T' ? &_Py_TrueStruct : &_Py_FalseStruct);
    case 'i':
        return take_into(in, &whole, 8) ? PyLong_FromLongLong(whole) : NULL;
    case 'f':
        return take_into(in, &real, 8) ? PyFloat_FromDouble(real) : NULL;
    case 's':
        return take_text(in, is_key);
    case 'd':
        return take_into(in, &count, sizeof count) ? take_dict(in, count, depth + 1) : NULL;
    case 'l':
        return take_into(in, &count, sizeof count) ? take_list(in, count, depth + 1) : NULL;
    case 't': {
        object *list = take_into(in, &count, sizeof count) ? take_list(in, count, depth + 1) : NULL;
        object *tuple = list ? PyList_AsTuple(list) : NULL;
        Py_DecRef(list);
        return tuple;
    }
    default:
        return take_other(in, *tag);
    }
}

static object *read_values(object *read_other, object *arguments) {
    struct reader in = {.read_other = read_other};
    ssize_t start, count;
    if (!PyArg_ParseTuple(arguments, "OnnO", &in.data, &start, &count, &in.references)
        || PyObject_GetBuffer(in.data, &in.view, 0) != 0) {
        return NULL;
    }
    object *values = take(&in, start) ? take_list(&in, count, 0) : NULL;
    for (int at = 0; at < KEYS; at++) {
        Py_DecRef(in.keys[at].text);
    }
    PyBuffer_Release(&in.view);
    return values ? Py_BuildValue("Nn", values, in.at) : NULL;
}

static object *reader(object *self, object *read_other) {
    (void)self;
    static method read = {"read", read_values, TAKES_TUPLE, NULL};
    return PyCFunction_NewEx(&read, read_other, NULL);
}

method wire_methods[] = {{"encode_plain", encode_plain, TAKES_TUPLE, NULL}, {"reader", reader, TAKES_ONE, NULL}, {0}};
