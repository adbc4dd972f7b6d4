"""How much memory a job may use, and whether it can keep to that.

A job's memory is the program, the pictures that it holds, what its steps take to measure them,
and the work on a tile. Only the last can be made smaller. benchmarks/memory.py checks the model.
"""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import psutil

from imrestore.errors import ConfigError, RestoreError
from imrestore.image.arrays import Shape
from imrestore.run import cgroups
from imrestore.steps.base import Step
from imrestore.wording import dimensions

MB = 1 << 20
PROGRAM = 270 * MB  # Python and the libraries, while Numba compiles
SMALL_TILE = 112 * MB  # set aside before the margins are known: a network's smallest tile
NEGLIGIBLE = 16 * MB  # a need so small is not worth the millisecond of asking the machine
COPIES = 4  # of a picture's stored pixels, while it is decoded or encoded
ROOMY = 1024 * MB  # for each of the jobs that run at once
# An allocator does not hand back at once what is freed, so tiles count on only this share.
TILE_SHARE = 0.6
FREE_SHARE = 0.7  # of the machine's free memory, that jobs take if they can
WORKER_SHARE = 0.5  # of a Dask worker's limit. It starts to spill at 0.6, and pauses at 0.8.


def parse_size(text: str) -> int:
    found = re.fullmatch(r"(\d{1,20}(?:\.\d*)?|\.\d+)\s*([kmgt]?)i?b?", text.strip().lower())
    size = float(found[1]) * 1024 ** " kmgt".index(found[2] or " ") if found else 0
    if size < MB:
        raise ConfigError(f"--max-memory {text!r}: give a size with a unit, such as 500M or 4G")
    return int(size)


def size_text(size: float) -> str:
    """Rounds up, so that the figure is enough as a --max-memory."""
    if size >= 1024 * MB:
        return f"{math.ceil(size / MB / 102.4) / 10:,.1f} GB"
    return f"{math.ceil(size / MB)} MB"


def available(root: Path = Path("/"), swap: bool = False) -> int:
    """What the machine has free, or less if a control group or `ulimit` limits this process."""
    free = psutil.virtual_memory().available + (psutil.swap_memory().free if swap else 0)
    limits, process = [free, cgroups.free_memory(root)], psutil.Process()
    if hasattr(process, "rlimit"):
        used = process.memory_info()
        for kind, use in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(limit - use)
    return max(int(min(limits)), MB)


def jobs_within(limit: int | None) -> int:
    """Returns how many processes may work at once."""
    return max(int((limit or FREE_SHARE * available()) // ROOMY), 1)


def overhead(held: float, stages: Sequence[tuple[Step, Shape]]) -> float:
    """Returns the bytes that tiles cannot save, for pictures of `held` bytes in memory and for
    these steps, each with the shape of its input.
    """
    measuring = sum(step.measuring_bytes(shape) for step, shape in stages)
    return COPIES * held + measuring


class Budget:
    """The memory of one job.

    `limit` is the user's, and `jobs` share it. They are processes or, with a `ceiling`, the threads
    of a worker that is killed past that many bytes.
    """

    def __init__(self, limit: int | None, jobs: int = 1, ceiling: int | None = None) -> None:
        self._limit = limit
        self._jobs = jobs
        self._ceiling = ceiling
        self.overhead = 0.0  # as far as it is known

    def _share(self, total: float) -> float:
        """Returns this job's share of so many bytes, after the program's."""
        processes = 1 if self._ceiling else self._jobs
        return (total - processes * PROGRAM) / self._jobs

    @cached_property
    def _free(self) -> float:
        """The most that the machine can give, beyond the program."""
        loaded = min(psutil.Process().memory_info().rss, PROGRAM)
        return min(available(swap=True) + loaded, self._ceiling or math.inf) - PROGRAM

    @cached_property
    def _wanted(self) -> float:
        """What the job takes if it can do with that, beyond the program."""
        total = self._limit or FREE_SHARE * available()
        return self._share(min(total, WORKER_SHARE * (self._ceiling or math.inf)))

    @property
    def for_work(self) -> float:
        """The bytes that a whole run, or the tiles under way, should keep to."""
        wanted = max(self._wanted - self.overhead, SMALL_TILE)
        return min(TILE_SHARE * wanted, self.most_for_work)

    @property
    def most_for_work(self) -> float:
        return TILE_SHARE * (self.most - self.overhead)

    def holds(self, size: float) -> bool:
        """Whether pixels of so many bytes are better kept in memory than on disk. The input and
        the output together get half of the room.
        """
        return 2 * COPIES * size <= min(self._wanted, self._free) / 2

    @property
    def most(self) -> float:
        """The bytes past which the job is refused, beyond the program."""
        return min(self._free, self._share(self._limit or math.inf))

    def check(self, work: float, way_out: str = "use a smaller image") -> None:
        """Refuses a job whose work takes so many bytes, if it cannot have them."""
        need = self.overhead + work
        if need <= self.most:
            return
        figure = f"this needs at least {size_text(PROGRAM + need)} of memory"
        if need > self._free:
            free = size_text(max(self._free + PROGRAM, 0))
            raise RestoreError(f"{figure}, and {free} is free; give it more, or {way_out}")
        fewer = "give fewer --jobs" if self._jobs > 1 else way_out
        raise RestoreError(f"{figure}; raise --max-memory, or {fewer}")

    def check_fits(self, step: Step, shape: Shape, simulated: bool) -> None:
        """Refuses at once a run without tiles, on an input of this shape, that is sure to fail."""
        check_output_size(step, shape, simulated)
        need, way_out = step.least_bytes(shape, simulated)
        if need > NEGLIGIBLE:
            self.check(need, way_out)


def check_output_size(step: Step, shape: Shape, simulated: bool) -> None:
    size = step.output_shape(shape, simulated)[1:]
    if math.prod(size) > step.settings.limits.pixels:
        raise RestoreError(
            f"the result would be too large, at {dimensions(size)} pixels; raise the limit with "
            "--set limits.pixels=N"
        )
