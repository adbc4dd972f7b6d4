"""What Linux's control groups, as of a container or a batch queue, leave to this process."""

import math
from collections.abc import Iterator
from pathlib import Path

# The files of a limit and of the use, and the prefix in memory.stat: versions 2, 2 and 1.
MEMORY = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []


def _numbers(*paths: Path) -> list[int]:
    """No limit is written as max or as -1, and so gives no number."""
    return [int(word) for path in paths for word in _words(path) if word.isdigit()]


def _groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's groups and of those above, whose limits all hold."""
    for line in _words(root / "proc/self/cgroup"):
        controllers, colon, path = line.partition(":")[2].partition(":")
        if colon and (not controllers or controller in controllers.split(",")):
            top, group = root / "sys/fs/cgroup" / (controllers and controller), Path(path[1:])
            yield from (top / level for level in (group, *group.parents))


def free_memory(root: Path = Path("/")) -> float:
    """In bytes. Cached files count as free, since the kernel drops them when it must."""
    free = math.inf
    for group in _groups("memory", root):
        for limit_file, use_file, prefix in MEMORY:
            for limit in _numbers(group / limit_file):
                words = _words(group / "memory.stat")
                stat = dict(zip(words[::2], words[1::2], strict=False))
                cache = sum(int(stat.get(f"{prefix}{k}_file", 0)) for k in ("active", "inactive"))
                free = min(free, limit - max(sum(_numbers(group / use_file)) - cache, 0))
    return max(free, 0)
