/* The loop of spectral.c. Included once per float type. */

VECTORISED static int T(descend_part)(const void *job, int part, int parts) {
    const Spectral *p = job;
    const REAL *gain = p->gain, *hessian = p->hessian, rho = p->rho;
    Size n = p->shape[1], from = block_share(n, part, parts), to = block_share(n, part + 1, parts);
    for (Size at = 0; at < p->shape[0] * n * p->shape[2]; at += n * p->shape[2]) {
        REAL *c = (REAL *)p->c + at, *move = (REAL *)p->move + at;
        const REAL *b = (const REAL *)p->b + at;
#define PART(k) move[k] = c[k] -= rho * gain[i] * (hessian[i] * c[k] - b[k] + move[k]);
        if (p->shape[2] == 1) SIMD for (Size i = from; i < to; i++) PART(i)
        else SIMD for (Size i = from; i < to; i++) { PART(2 * i) PART(2 * i + 1) }
#undef PART
    }
    return 0;
}
