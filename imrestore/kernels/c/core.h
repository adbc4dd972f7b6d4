/* What every kernel shares: checked arrays, threads, and run-time choice of vector instructions. */
#ifndef IMRESTORE_CORE_H
#define IMRESTORE_CORE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef Py_ssize_t Size;

/* One copy of the function per instruction set. The loader picks the best this CPU has. `make
   asan` defines this as nothing, to test the sets that would not be picked. */
#ifdef VECTORISED
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORISED
#endif
#define INLINE static inline __attribute__((always_inline))
#define SIMD _Pragma("omp simd")

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(v, low, high) MIN(MAX(v, low), high)

/* The buffers that one call holds. After a failure `take` does nothing more, so a caller can
   take all its arrays and check once. */
typedef struct {
    Py_buffer views[12];
    int count, failed;
} Arrays;

enum { READ = 0, WRITE = 1, OPTIONAL = 2 };
#define ANY (-1)
#define SHAPE(...) (Size[]){__VA_ARGS__}, (int)(sizeof((Size[]){__VA_ARGS__}) / sizeof(Size))

/* The data of a C-contiguous array of this type ('f', 'd' or 'i') and shape. A type of 0 takes
   either float type. What was found is written back over the type, and over each ANY. */
void *take(Arrays *arrays, PyObject *object, int access, char *type, Size *shape, int ndim);
void require(Arrays *arrays, int condition, const char *message);
/* Releases the arrays, and returns None or the pending error. */
PyObject *finish(Arrays *arrays, int out_of_memory);

/* Calls work(job, part, parts) for each part, one thread each, without the GIL. Returns nonzero
   if any part did, which means that memory ran out. */
typedef int (*Work)(const void *job, int part, int parts);
int parallel(Work work, const void *job, int parts);
void prepare_threads(void);
/* How many threads are worth using for this many independent items and operations. */
int parts_for(int threads, Size items, double operations);

/* Aligned to a cache line, since a vector store that straddles two costs double. */
INLINE void *allocate(size_t bytes) { return aligned_alloc(64, (bytes + 63) / 64 * 64); }
INLINE Size share(Size count, int part, int parts) { return count * part / parts; }
/* The same between whole vectors, as vector and scalar code may round differently. */
INLINE Size block_share(Size count, int part, int parts) {
    return part == parts ? count : share(count / 64, part, parts) * 64;
}
INLINE Size wrap(Size i, Size n) {
    i += i < 0 ? n : i >= n ? -n : 0;
    return 0 <= i && i < n ? i : (i % n + n) % n; /* a division is slow, and seldom needed */
}

enum { MAX_THREADS = 64 };

#endif
