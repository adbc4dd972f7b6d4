/* The in-place sweeps of the two-step method with Gauss-Seidel, on 2-D images in reading order.
   Included once per float type. Their NumPy equivalents are in solvers/gauss_seidel.py. */

/* x⁺ = prox(v + c·(how far the left and upper neighbours have just moved)). out holds v. */
static int T(sweep_primal)(const void *job, int channel, int channels) {
    const TV *p = job;
    Size rows = p->grid.slabs, n = p->grid.width;
    const REAL a = p->steps[0], c = p->steps[1];
    for (Size m = share(p->grid.channels, channel, channels);
         m < share(p->grid.channels, channel + 1, channels); m++) {
        const REAL *x = (REAL *)p->x + m * rows * n;
        REAL *out = (REAL *)p->out + m * rows * n;
        OPEN_DATA(&p->data, m * rows * n);
        FOR_KIND(&p->data, for (Size i = 0; i < rows; i++) {
            REAL moved = 0;
            for (Size k = i * n; k < (i + 1) * n; k++) {
                REAL v = out[k] + c * (i ? out[k - n] - x[k - n] : 0);
                REAL u = T(prox)(kind, v + c * moved, z[k], a * WEIGHT(k));
                out[k] = CLAMP(u, low, high);
                moved = out[k] - x[k];
            }
        })
    }
    return 0;
}

/* y⁺ = projection of v − c·DDᵀ(what has moved so far). out holds v, and x is zero: it collects
   Dᵀ(y⁺ − y). */
static int T(sweep_dual)(const void *job, int unused, int one) {
    const TV *p = job;
    const Grid *g = &p->grid;
    Size rows = g->slabs, n = g->width, area = rows * n, size = g->channels * area;
    const REAL *y = p->y, c = p->steps[1];
    REAL *out = p->out, *pull = p->x;
    for (Size i = 0; i < rows; i++)
        for (Size j = 0; j < n; j++) {
            Size down = i + 1 < rows ? n : 0, right = j + 1 < n;
            REAL length = 0;
            for (Size k = i * n + j; k < size; k += area) {
                out[k] -= c * (pull[k + down] - pull[k]);
                out[size + k] -= c * (pull[k + right] - pull[k]);
                length += out[k] * out[k] + out[size + k] * out[size + k];
            }
            REAL shrink = 1 / SQRT(MAX(length, 1));
            for (Size k = i * n + j; k < size; k += area)
                for (Size m = k, to = down; m < 2 * size; m += size, to = right) {
                    out[m] = g->isotropic ? out[m] * shrink : CLAMP(out[m], -1, 1);
                    pull[k] -= to ? out[m] - y[m] : 0;
                    pull[k + to] += to ? out[m] - y[m] : 0;
                }
        }
    return 0;
}
