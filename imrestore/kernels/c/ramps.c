/* Linear interpolation between a few knots, as a sum of ramps, which needs no search. */
#include "core.h"

enum { BLOCK = 64 }; /* values whose sums stay in registers */

typedef struct {
    const float *x, *ramps; /* each ramp is its start, one over its length, and its rise */
    float *out, first, least; /* rounding may not take a sum below the least value */
    Size count, knots;
} Job;

VECTORISED static int ramps_part(const void *job, int part, int parts) {
    const Job *p = job;
    for (Size at = block_share(p->count, part, parts); at < block_share(p->count, part + 1, parts); at += BLOCK) {
        float x[BLOCK] = {0}, sums[BLOCK];
        const size_t bytes = MIN(p->count - at, BLOCK) * sizeof(float);
        bytes == sizeof x ? memcpy(x, p->x + at, sizeof x) : memcpy(x, p->x + at, bytes);
        SIMD for (int i = 0; i < BLOCK; i++) sums[i] = isnan(x[i]) ? x[i] : p->first;
        for (const float *ramp = p->ramps; ramp < p->ramps + 3 * p->knots; ramp += 3)
            SIMD for (int i = 0; i < BLOCK; i++) sums[i] += ramp[2] * CLAMP((x[i] - ramp[0]) * ramp[1], 0.0f, 1.0f);
        SIMD for (int i = 0; i < BLOCK; i++) sums[i] = MAX(p->least, sums[i]);
        bytes == sizeof x ? memcpy(p->out + at, sums, sizeof x) : memcpy(p->out + at, sums, bytes);
    }
    return 0;
}

PyObject *sum_ramps(PyObject *self, PyObject *args) {
    PyObject *x, *ramps, *out;
    Job p = {.count = ANY};
    int threads;
    if (!PyArg_ParseTuple(args, "OOffOi", &x, &ramps, &p.first, &p.least, &out, &threads)) return NULL;
    Arrays arrays = {0};
    Size shape[] = {ANY, 3};
    p.x = take(&arrays, x, READ, &(char){'f'}, &p.count, 1);
    p.out = take(&arrays, out, WRITE, &(char){'f'}, &p.count, 1);
    p.ramps = take(&arrays, ramps, READ, &(char){'f'}, shape, 2);
    p.knots = shape[0];
    int parts = parts_for(threads, p.count / BLOCK, 2. * p.count * p.knots);
    return finish(&arrays, !arrays.failed && parallel(ramps_part, &p, parts));
}
