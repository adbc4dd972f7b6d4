"""An open input, and what a reader may do with it."""

from dataclasses import dataclass
from pathlib import Path
from typing import IO


@dataclass(frozen=True)
class Source:
    file: IO[bytes]
    path: Path | None  # None for a pipe
    max_pixels: int
    stream_above: float  # bytes of pixels, past which they stay on disk if the format allows
    scratch: Path | None
