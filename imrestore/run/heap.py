"""Lets a run reuse the memory of the arrays that it frees.

glibc hands freed memory back to the system, and each page of the next array then costs a fault,
which is up to a quarter of a small run. It keeps twice the largest block that has been freed, of up
to 32 MB: see M_MMAP_THRESHOLD in mallopt(3). Other allocators are not affected.
"""

from functools import cache

import numpy as np

LARGEST = 31 << 20  # bytes


@cache
def keep_freed_memory() -> None:
    np.empty(LARGEST, np.uint8)  # never touched, so it costs no page
