"""An open input, and what a reader may do with it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO


@dataclass(frozen=True)
class Source:
    file: IO[bytes]
    path: Path | None  # None for a pipe
    max_pixels: int
    fits: Callable[[int], bool]  # pixels whose bytes do not fit stay on disk, if the format allows
    scratch: Path | None
