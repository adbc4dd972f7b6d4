/* A pool of threads that lives as long as the process. Kernels run for well under a millisecond
   at a time, which is about what it takes to wake an idle core, so a thread that runs out of
   work keeps looking for a moment before it sleeps. */
#include "core.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

enum { LOOKS_BEFORE_SLEEP = 1000 };

static struct Pool {
    pthread_mutex_t lock;
    pthread_cond_t posted, finished;
    Work work; /* NULL while the pool is free */
    const void *job;
    int parts, status, threads;
    atomic_int unclaimed, unfinished;
} pool;

static void reset(void) {
    pool = (struct Pool){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, PTHREAD_COND_INITIALIZER};
}

void prepare_threads(void) {
    reset();
    pthread_atfork(NULL, NULL, reset); /* a forked child has none of the threads */
}

/* The functions below are entered and left with the lock held. */

static void wait_until(atomic_int *count, int zero, pthread_cond_t *signal) {
    pthread_mutex_unlock(&pool.lock);
    for (int i = 0; i < LOOKS_BEFORE_SLEEP && (*count == 0) != zero; i++) sched_yield();
    pthread_mutex_lock(&pool.lock);
    while ((*count == 0) != zero) pthread_cond_wait(signal, &pool.lock);
}

static void run_parts(void) {
    while (pool.unclaimed) {
        int parts = pool.parts, part = parts - pool.unclaimed--;
        Work work = pool.work;
        const void *job = pool.job;
        pthread_mutex_unlock(&pool.lock);
        int status = work(job, part, parts);
        pthread_mutex_lock(&pool.lock);
        pool.status |= status;
        if (!--pool.unfinished) pthread_cond_signal(&pool.finished);
    }
}

static void *serve(void *unused) {
    pthread_mutex_lock(&pool.lock);
    for (;;) {
        wait_until(&pool.unclaimed, 0, &pool.posted);
        run_parts();
    }
    return NULL;
}

static int share_out(Work work, const void *job, int parts) {
    pthread_t thread;
    while (pool.threads < parts - 1 && !pthread_create(&thread, NULL, serve, NULL)) pool.threads++;
    pool.work = work, pool.job = job, pool.parts = parts, pool.status = 0;
    pool.unclaimed = pool.unfinished = parts;
    pthread_cond_broadcast(&pool.posted);
    run_parts();
    wait_until(&pool.unfinished, 1, &pool.finished);
    pool.work = NULL;
    return pool.status;
}

int parallel(Work work, const void *job, int parts) {
    int status = 0;
    Py_BEGIN_ALLOW_THREADS
    pthread_mutex_lock(&pool.lock);
    int shared = parts > 1 && !pool.work; /* another Python thread may be using the pool */
    if (shared) status = share_out(work, job, parts);
    pthread_mutex_unlock(&pool.lock);
    for (int part = 0; !shared && part < parts; part++) status |= work(job, part, parts);
    Py_END_ALLOW_THREADS
    return status;
}

int parts_for(int threads, Size items, double operations) {
    double worthwhile = MIN(MIN(threads, items), operations / 4e5);
    return (int)CLAMP(worthwhile, 1, MAX_THREADS);
}
