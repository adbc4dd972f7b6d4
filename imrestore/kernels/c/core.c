/* The module: its table of kernels, and the checks on their arrays. */
#include "core.h"

void require(Arrays *arrays, int condition, const char *message) {
    if (condition || arrays->failed) return;
    PyErr_SetString(PyExc_ValueError, message);
    arrays->failed = 1;
}

void *take(Arrays *arrays, PyObject *object, int access, char *type, Size *shape, int ndim) {
    if (arrays->failed || (access & OPTIONAL && object == Py_None)) return NULL;
    Py_buffer *view = &arrays->views[arrays->count];
    int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (access & WRITE ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(object, view, flags) < 0) {
        arrays->failed = 1;
        return NULL;
    }
    arrays->count++;
    char found = strlen(view->format) == 1 ? view->format[0] : '?';
    if (!*type && (found == 'f' || found == 'd')) *type = found;
    require(arrays, found == *type, "an array has the wrong type");
    require(arrays, view->ndim == ndim, "an array has the wrong number of axes");
    require(arrays, view->len > 0, "an array is empty");
    for (int axis = 0; axis < ndim && !arrays->failed; axis++) {
        if (shape[axis] == ANY) shape[axis] = view->shape[axis];
        require(arrays, shape[axis] == view->shape[axis], "an array has the wrong shape");
    }
    return view->buf;
}

PyObject *finish(Arrays *arrays, int out_of_memory) {
    while (arrays->count) PyBuffer_Release(&arrays->views[--arrays->count]);
    if (arrays->failed) return NULL;
    if (out_of_memory) return PyErr_NoMemory();
    Py_RETURN_NONE;
}

#define KERNELS(X)                                                                                 \
    X(tv_iterate) X(tv_measure) X(tv_ascend) X(data_prox) X(data_ascend) X(sweep_primal)           \
    X(sweep_dual) X(correlate) X(descend) X(radon)              \
    X(fourier_rows) X(fourier_columns) X(fourier_filter) X(sum_ramps)
#define DECLARE(name) PyObject *name(PyObject *, PyObject *);
#define ENTRY(name) {#name, name, METH_VARARGS, NULL},

KERNELS(DECLARE)
static PyMethodDef methods[] = {KERNELS(ENTRY){0}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_core", .m_methods = methods};

__attribute__((visibility("default"))) PyObject *PyInit__core(void) {
    prepare_threads();
    return PyModule_Create(&module);
}
