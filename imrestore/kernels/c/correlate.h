/* Correlation with a short list of taps. Included once per float type. */

/* The sample that position i reads on an axis of length n, or −1 for a zero. */
INLINE Size T(source)(Size i, Size n, int periodic) {
    if (0 <= i && i < n) return i;
    return periodic ? wrap(i, n) : -1;
}

VECTORISED static int T(correlate_part)(const void *job, int part, int parts) {
    typedef REAL Vector __attribute__((vector_size(32), aligned(sizeof(REAL))));
    enum { BLOCK = 4 * sizeof(Vector) / sizeof(REAL) }; /* sums that stay in registers */
    const Correlation *p = job;
    const Size *in = p->in_shape, *out = p->out_shape, count = out[0] * out[1] * out[2];
    struct { const REAL *line; Size shift; REAL weight; } *taps = malloc(p->taps * sizeof *taps);
    if (!taps) return 1;

    for (Size m = share(count, part, parts); m < share(count, part + 1, parts); m++) {
        Size c = m / (out[1] * out[2]), i = m / out[2] % out[1], j = m % out[2];
        Size used = 0, left = 0, right = out[3];
        for (Size t = 0; t < p->taps; t++) {
            const int *offset = p->offsets + 3 * t;
            Size si = T(source)(i + offset[0], in[1], p->periodic);
            Size sj = T(source)(j + offset[1], in[2], p->periodic);
            if (si < 0 || sj < 0) continue;
            taps[used].line = (const REAL *)p->in + ((c * in[1] + si) * in[2] + sj) * in[3];
            taps[used].shift = offset[2], taps[used++].weight = p->weights[t];
            left = MAX(left, -(Size)offset[2]), right = MIN(right, in[3] - offset[2]);
        }
        REAL *line = (REAL *)p->out + m * out[3];
        if (right - left < BLOCK) left = right = 0;
        for (Size from = left; from < right; from += BLOCK) {
            Size k = MIN(from, right - BLOCK); /* the last block overlaps the one before */
            Vector a = {0}, b = {0}, c = {0}, d = {0}, *sums = (Vector *)(line + k);
            for (Size t = 0; t < used; t++) {
                const Vector *source = (const Vector *)(taps[t].line + (k + taps[t].shift));
                const REAL w = taps[t].weight;
                a += w * source[0], b += w * source[1], c += w * source[2], d += w * source[3];
            }
            sums[0] = a, sums[1] = b, sums[2] = c, sums[3] = d;
        }
        Size ends[2][2] = {{0, left}, {right, out[3]}};
        for (int e = 0; e < 2; e++)
            for (Size k = ends[e][0]; k < ends[e][1]; k++) {
                REAL sum = 0;
                for (Size t = 0; t < used; t++) {
                    Size sk = T(source)(k + taps[t].shift, in[3], p->periodic);
                    if (sk >= 0) sum += taps[t].weight * taps[t].line[sk];
                }
                line[k] = sum;
            }
    }
    free(taps);
    return 0;
}
