/* out[p] = Σ weight·in[p + offset], over the last three axes. */
#include "core.h"

typedef struct {
    const void *in;
    void *out;
    const int *offsets;
    const double *weights;
    Size in_shape[4], out_shape[4], taps;
    int periodic;
} Correlation;

#define TEMPLATE "correlate.h"
#include "each_type.h"

PyObject *correlate(PyObject *self, PyObject *args) {
    PyObject *in, *out, *offsets, *weights;
    Correlation p = {.in_shape = {ANY, ANY, ANY, ANY}, .out_shape = {ANY, ANY, ANY, ANY}, .taps = ANY};
    int threads;
    if (!PyArg_ParseTuple(args, "OOOpOi", &in, &offsets, &weights, &p.periodic, &out, &threads))
        return NULL;
    Arrays arrays = {0};
    char type = 0;
    p.in = take(&arrays, in, READ, &type, p.in_shape, 4);
    p.out_shape[0] = p.in_shape[0];
    p.out = take(&arrays, out, WRITE, &type, p.out_shape, 4);
    p.weights = take(&arrays, weights, READ, &(char){'d'}, &p.taps, 1);
    p.offsets = take(&arrays, offsets, READ, &(char){'i'}, SHAPE(p.taps, 3));
    Size lines = p.out_shape[0] * p.out_shape[1] * p.out_shape[2];
    int parts = parts_for(threads, lines, (double)lines * p.out_shape[3] * p.taps);
    return finish(&arrays, !arrays.failed && parallel(TYPED(correlate_part, type), &p, parts));
}
