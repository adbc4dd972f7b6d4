/* Parallel-beam projection and its exact adjoint. Included once per float type.
   A pixel adds to the two detector cells around its position, with the weights of Joseph's method:
   a triangle of half-width m = max(|cos|, |sin|) and area 1. */

VECTORISED static int T(radon_part)(const void *job, int part, int parts) {
    const Radon *p = job;
    Size n = p->size, cells = p->cells, outer = p->adjoint ? n : p->angles;
    REAL *left = allocate(n * (2 * sizeof(REAL) + sizeof(int))), *right = left + n;
    if (!left) return 1;
    int *cell = (int *)(right + n);

    /* Each thread owns what it adds to: angles going forward, and rows going back. */
    for (Size o = share(outer, part, parts); o < share(outer, part + 1, parts); o++)
        for (Size k = 0; k < (p->adjoint ? p->angles : n); k++) {
            Size row = p->adjoint ? o : k, angle = p->adjoint ? k : o, middle = n / 2;
            const double cosine = p->directions[2 * angle], sine = p->directions[2 * angle + 1];
            const REAL slope = cosine, height = 1 / MAX(fabs(cosine), fabs(sine)), last = cells - 2;
            const REAL origin = p->centre - (row - middle) * sine - middle * cosine;
            int reach = sqrt(middle * middle - (row - middle) * (row - middle));
            int from = middle - reach, to = MIN(middle + reach + 1, n);
            SIMD for (int j = from; j < to; j++) {
                REAL t = origin + j * slope;
                t = CLAMP(t, 0, last);
                cell[j] = (int)t;
                REAL a = 1 - (t - cell[j]) * height, b = 1 - (1 - t + cell[j]) * height;
                left[j] = (a + ABS(a)) * (height / 2), right[j] = (b + ABS(b)) * (height / 2);
            }
            REAL *pixels = (REAL *)p->image + row * n, *ray = (REAL *)p->sinogram + angle * cells;
            if (p->adjoint) {
                SIMD for (int j = from; j < to; j++)
                    pixels[j] += left[j] * ray[cell[j]] + right[j] * ray[cell[j] + 1];
                continue;
            }
            /* Neighbours hit the same cells, so striding keeps one sum from waiting on another. */
            for (int phase = 0; phase < 8; phase++)
                for (int j = from + phase; j < to; j += 8) {
                    ray[cell[j]] += left[j] * pixels[j];
                    ray[cell[j] + 1] += right[j] * pixels[j];
                }
        }
    free(left);
    return 0;
}
