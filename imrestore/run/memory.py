"""How much memory there is, and whether a run can fit in it."""

import math
import re
from pathlib import Path

from imrestore.errors import ConfigError, RestoreError, warn
from imrestore.image.arrays import Shape, shape_text
from imrestore.run import cgroups
from imrestore.steps.base import Step

ESTIMATES = 56 << 20  # the samples, and the libraries that measure them
INTERPRETER = 100 << 20  # Python with the libraries loaded


def parse_size(text: str) -> int:
    found = re.fullmatch(r"(\d{1,20}(?:\.\d*)?|\.\d+)\s*([kmgt]?)i?b?", text.strip().lower())
    if not found or (size := float(found[1]) * 1024 ** " kmgt".index(found[2] or " ")) < 1 << 20:
        raise ConfigError(
            f"--max-memory {text!r}: give at least 1M, with a unit, such as 500M or 4G"
        )
    return int(size)


def size_text(size: float) -> str:
    return f"{size / 2**30:,.1f} GB" if size >= 2**30 else f"{math.ceil(size / 2**20)} MB"


def available(root: Path = Path("/"), swap: bool = False) -> int:
    """What the machine has free, or less if a control group or `ulimit` limits this process."""
    import psutil

    free = psutil.virtual_memory().available + (psutil.swap_memory().free if swap else 0)
    limits, process = [free, cgroups.free_memory(root)], psutil.Process()
    if hasattr(process, "rlimit"):
        used = process.memory_info()
        for kind, use in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(limit - use)
    return max(int(min(limits)), 1 << 20)


class Budget:
    """The bytes that one job may use. The machine is asked only if the need is not small.

    `limit` is a wish, which work in tiles keeps to. Past the `ceiling`, the process is killed.
    """

    SURELY_THERE = 64 << 20

    def __init__(self, limit: int | None, jobs: int = 1, ceiling: int | None = None) -> None:
        self._limit, self._jobs, self._ceiling = limit, jobs, ceiling or math.inf

    @property
    def bytes(self) -> int:
        self._limit = self._limit or int(0.7 * available())
        share = self._limit // self._jobs
        return max(share - INTERPRETER, share // 2)

    def doubt_limit(self) -> None:
        if self._limit and self._limit < ESTIMATES:
            warn(f"estimates take up to {size_text(ESTIMATES)} even in tiles, past --max-memory")

    def allows(self, need: float) -> bool:
        return (not self._limit and need < self.SURELY_THERE) or need <= self.bytes

    def check_fits(self, step: Step, shape: Shape, simulated: bool, whole: bool = True) -> None:
        """Refuses at once a run on an input of this shape that is sure to fail later."""
        output = step.output_shape(shape, simulated)
        if math.prod(output[1:]) > step.settings.limits.pixels:
            raise RestoreError(
                f"the result would be too large, at {shape_text(output[1:])} pixels; raise the "
                "limit with --set limits.pixels=N"
            )
        need, way_out = step.least_bytes(shape, simulated)
        self.check_free(need if whole else math.prod(output), way_out)  # tiles hold only that

    def check_free(self, need: int, way_out: str) -> None:
        if need < min(self.SURELY_THERE, self._ceiling):
            return
        if need > (free := min(available(swap=True), self._ceiling)):
            raise RestoreError(
                f"this needs at least {size_text(need)} of memory, and {size_text(free)} is free; "
                + way_out
            )
