/* One update of transform coefficients: c ← c − ρ·gain·(hessian·c − b + move), and move ← c.
   The arrays are (copies, frequencies, parts), where a complex number has two parts. */
#include "core.h"

typedef struct {
    void *c, *move;
    const void *b, *gain, *hessian;
    Size shape[3];
    double rho;
} Spectral;

#define TEMPLATE "spectral.h"
#include "each_type.h"

PyObject *descend(PyObject *self, PyObject *args) {
    PyObject *c, *move, *b, *gain, *hessian;
    Spectral p = {.shape = {ANY, ANY, ANY}};
    int threads;
    if (!PyArg_ParseTuple(args, "OOOOOdi", &c, &move, &b, &gain, &hessian, &p.rho, &threads))
        return NULL;
    Arrays arrays = {0};
    char type = 0;
    p.c = take(&arrays, c, WRITE, &type, p.shape, 3);
    p.move = take(&arrays, move, WRITE, &type, p.shape, 3);
    p.b = take(&arrays, b, READ, &type, p.shape, 3);
    p.gain = take(&arrays, gain, READ, &type, SHAPE(p.shape[1]));
    p.hessian = take(&arrays, hessian, READ, &type, SHAPE(p.shape[1]));
    require(&arrays, p.shape[2] <= 2, "a number has one or two parts");
    int parts = parts_for(threads, p.shape[1] / 64, 8. * p.shape[0] * p.shape[1]);
    return finish(&arrays, !arrays.failed && parallel(TYPED(descend_part, type), &p, parts));
}
