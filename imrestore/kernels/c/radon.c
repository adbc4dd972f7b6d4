/* Adds the projection of the image's inscribed disk to the sinogram (angles, cells), or the
   reverse. Rays that miss the detector land in its outermost cells, which the caller drops. */
#include "core.h"

typedef struct {
    void *image, *sinogram;
    const double *directions; /* the cosine and the sine of each angle */
    Size size, angles, cells;
    double centre;
    int adjoint;
} Radon;

#define TEMPLATE "radon.h"
#include "each_type.h"

PyObject *radon(PyObject *self, PyObject *args) {
    PyObject *image, *sinogram, *directions;
    Radon p;
    int threads;
    if (!PyArg_ParseTuple(args, "OOOdpi", &image, &sinogram, &directions, &p.centre, &p.adjoint,
                          &threads))
        return NULL;
    Arrays arrays = {0};
    char type = 0;
    Size square[] = {ANY, ANY}, rays[] = {ANY, ANY};
    p.image = take(&arrays, image, p.adjoint ? WRITE : READ, &type, square, 2);
    p.sinogram = take(&arrays, sinogram, p.adjoint ? READ : WRITE, &type, rays, 2);
    p.size = square[0], p.angles = rays[0], p.cells = rays[1];
    p.directions = take(&arrays, directions, READ, &(char){'d'}, SHAPE(p.angles, 2));
    require(&arrays, square[0] == square[1], "the image must be square");
    require(&arrays, 2 <= p.cells && p.cells < 1 << 24, "the detector has too few or many cells");
    int parts = parts_for(threads, MIN(p.size, p.angles), 10. * p.size * p.size * p.angles);
    return finish(&arrays, !arrays.failed && parallel(TYPED(radon_part, type), &p, parts));
}
