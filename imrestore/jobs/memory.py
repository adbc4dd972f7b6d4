"""How much memory there is, and how much a restoration takes."""

import re
from pathlib import Path

from imrestore.errors import ConfigError

INTERPRETER = 100 << 20  # Python with the libraries loaded
CGROUP_FILES = (("", "memory.max"), ("memory", "memory.limit_in_bytes"))  # versions 2 and 1


def parse_size(text: str) -> int:
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([kmgt]?)i?b?", text.strip().lower())
    if not found or (size := float(found[1]) * 1024 ** " kmgt".index(found[2] or " ")) < 1 << 20:
        raise ConfigError(
            f"--max-memory {text!r}: give at least 1M, with a unit, such as 500M or 4G"
        )
    return int(size)


def available(root: Path = Path("/")) -> int:
    """What the machine has free, or less if a control group limits this process."""
    import psutil

    limits = [psutil.virtual_memory().available]
    membership = root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, path = line.split(":", 2)
        for controller, name in CGROUP_FILES:
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents) if controller in controllers.split(",") else ():
                file = root / "sys/fs/cgroup" / controller / level / name
                if file.exists() and (limit := file.read_text().strip()).isdigit():
                    limits.append(int(limit))
    return min(limits)


class Budget:
    """The bytes that one job may use. The machine is asked only if the need is not small."""

    SURELY_THERE = 64 << 20

    def __init__(self, limit: int | None, jobs: int = 1) -> None:
        self._limit, self._jobs = limit, jobs

    @property
    def bytes(self) -> int:
        self._limit = self._limit or int(0.7 * available())
        share = self._limit // self._jobs
        return max(share - INTERPRETER, share // 2)

    def allows(self, need: float) -> bool:
        return (not self._limit and need < self.SURELY_THERE) or need <= self.bytes
