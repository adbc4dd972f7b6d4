"""Runs any picklable tasks in worker processes, or on a Dask cluster.

    with executor_for(jobs=4) as executor:
        for finished in executor.map(pow, [(2, 3), (3, 2)]):
            print(finished.arguments, finished.error or finished.value)

A worker that dies fails only its own task, and leaving the block stops all that are under way.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing

from imrestore.run.executors.base import Executor
from imrestore.threads import cores


def executor_for(
    jobs: int | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    announce: Callable[[str], None] | None = None,
) -> AbstractContextManager[Executor]:
    """Returns the executor that --jobs, --scheduler and --threads ask for.

    `announce` hears if a worker on this machine has to compile its loops.
    """
    if scheduler:
        from imrestore.run.executors.cluster import connected

        return connected(scheduler, threads)
    from imrestore.run.executors.processes import Processes

    return closing(Processes(jobs or default_jobs(threads), threads, announce))


def default_jobs(threads: int | None) -> int:
    return max(cores() // (threads or 1), 1)


def physical_cores() -> int:
    """Returns how many tasks can run with no two on one core, as hyperthreads would be."""
    from loky import cpu_count

    return min(int(cpu_count(only_physical_cores=True)), cores())
