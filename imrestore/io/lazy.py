"""Arrays too large for memory, which are read a region at a time."""

import copy
import math
import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Shape

BAND_BYTES = 16 << 20
_reading = threading.RLock()  # searches run side by side, and a store has one place in its file


class Store(Protocol):
    """Stored pixels, such as a memory map or a dataset of HDF5 or Zarr."""

    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, region: tuple[slice, ...], /) -> Any:
        """Returns an array, given one ascending slice for each axis."""


class DiskArray:
    """A view of a store. That is opened for each region, so a memory map never grows large."""

    def __init__(self, opened: Callable[[], Store]) -> None:
        store = opened()
        self._opened, self.dtype = opened, store.dtype
        # Each axis of the view: the store's axis (None for a new one), and the positions on it.
        self._axes: list[tuple[int | None, range]] = list(enumerate(map(range, store.shape)))
        self._dropped: dict[int, range] = {}  # the one position on each of the store's other axes

    @classmethod
    def scratch(cls, shape: Shape, dtype: Any, folder: Path | None) -> "DiskArray":
        return cls(scratch_map(shape, dtype, folder))

    @property
    def shape(self) -> Shape:
        return tuple(len(positions) for _, positions in self._axes)

    @property
    def ndim(self) -> int:
        return len(self._axes)

    def transpose(self, order: Sequence[int]) -> "DiskArray":
        other = copy.copy(self)
        other._axes = [self._axes[axis] for axis in order]
        return other

    def view(self, index: Any) -> "DiskArray":
        """Returns a view by NumPy's basic indexing, with nothing read."""
        other, axes = copy.copy(self), iter(self._axes)
        other._axes, other._dropped = [], dict(self._dropped)
        for part in self._expanded(index):
            axis, positions = (None, range(1)) if part is None else next(axes)
            if part is None or isinstance(part, slice):
                other._axes.append((axis, positions[part or slice(None)]))
            elif axis is not None:
                other._dropped[axis] = range(positions[part], positions[part] + 1)
        return other

    def __getitem__(self, index: Any) -> Array:
        """Besides basic indices, takes those of `np.ix_`, and reads them run by run."""
        index = self._expanded(index)
        for at, part in enumerate(index):
            if isinstance(part, np.ndarray):
                before, after, picked = index[:at], index[at + 1 :], part.ravel()
                runs = np.split(picked, np.flatnonzero(np.diff(picked) != 1) + 1)
                pieces = [self[*before, slice(run[0], run[-1] + 1), *after] for run in runs]
                return np.concatenate(pieces, sum(not np.isscalar(p) for p in before))
        return np.array(self.view(index)._region())

    def __setitem__(self, index: Any, values: Array) -> None:
        """Writes to a scratch array, whose regions are views of a memory map."""
        self.view(index)._region()[...] = values

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self._region(), dtype)

    def _expanded(self, index: Any) -> tuple[Any, ...]:
        """Returns the index with a slice for each axis that it leaves out."""
        index = index if isinstance(index, tuple) else (index,)
        at = next((i for i, part in enumerate(index) if part is ...), len(index))
        given = sum(part is not None and part is not ... for part in index)
        return (*index[:at], *[slice(None)] * (self.ndim - given), *index[at + 1 :])

    def _region(self) -> Array:
        stored = {axis: at for axis, at in self._axes if axis is not None} | self._dropped
        with _reading:
            block = self._opened()[tuple(_ascending(stored[axis]) for axis in sorted(stored))]
        grown = (None if axis is None else slice(None) for axis, _ in self._axes)
        block = block.transpose(list(stored))[*grown, *[0] * len(self._dropped), ...]
        turned = (slice(None, None, -1 if at.step < 0 else 1) for _, at in self._axes)
        return block[*map(slice, self.shape), ...][*turned, ...]


def _ascending(positions: range) -> slice:
    positions = positions[::-1] if positions.step < 0 else positions
    return slice(positions[0], positions[-1] + 1, positions.step) if positions else slice(0, 0)


def scratch_map(shape: Shape, dtype: Any, folder: Path | None) -> Callable[[], Array]:
    """Returns a function that maps a temporary file, which goes when the process does."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    try:
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)  # or a full disk would be a bus error
        file.truncate(size)
    except OSError as error:
        raise RestoreError(
            f"cannot make a scratch file of {size / 2**20:.3g} MB in "
            f"{folder or tempfile.gettempdir()}: {error.strerror}; free some space there, or "
            "raise --max-memory"
        ) from None
    return lambda: np.memmap(file, dtype, "r+", shape=shape)


def view(pixels: Any, index: Any) -> Any:
    """Returns part of an array in memory or on disk, neither copied nor read."""
    return pixels.view(index) if isinstance(pixels, DiskArray) else pixels[index]


def bands(shape: Shape, itemsize: int) -> Iterator[tuple[Any, ...]]:
    """Yields indices that cover an array in storage order, a few megabytes at a time."""
    axis = 0
    while axis < len(shape) - 1 and math.prod(shape[axis + 1 :]) * itemsize > BAND_BYTES:
        axis += 1
    step = max(1, BAND_BYTES // (math.prod(shape[axis + 1 :]) * itemsize))
    for outer in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            yield (*outer, slice(start, start + step))
