"""What the formats of the extra `science` share. Their values are measurements, not colours."""

import gzip
import importlib.util
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.files.base.entry import HEAD
from imrestore.files.base.format import Format, Source
from imrestore.files.disk import atomic
from imrestore.files.formats import FOR_EVERYTHING, GZIP
from imrestore.files.lazy import DiskArray, Store, view
from imrestore.files.picture import Picture, Pixels
from imrestore.images.arrays import Array, Shape

INTEGER_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32")


class Scientific(Format):
    library: str  # imported only to read or write, so that a file is recognised without it
    order = "TCZYX"  # the axes that it has room for, slowest first
    holds: tuple[str, ...] = ("stack", "voxel")
    physical = True
    zips = False  # whether its files may be gzipped

    def check_installed(self) -> None:
        if not importlib.util.find_spec(self.library):
            raise RestoreError(
                f"{self.name} needs {self.library}; run pip install 'imrestore[science]'"
            )

    def check_holds(self, picture: Picture) -> None:
        self.check_installed()
        if picture.format != self:
            self.arranged(picture)

    def recognises(self, file: IO[bytes], path: Path | None) -> bool:
        try:
            return self.entry.matches((unzipped(file) if self.zips else file).read(HEAD))
        except (OSError, EOFError):
            return False

    def save(self, path: Path, picture: Picture) -> None:
        with atomic(path) as file:
            if path.suffix.lower() != ".gz":
                self.write(file, picture)
                return
            with gzip.GzipFile("", "wb", 4, file, mtime=0) as zipped:
                self.write(zipped, picture)  # type: ignore[arg-type]

    def arranged(self, picture: Picture) -> tuple[Pixels, str]:
        """Returns the pixels and their axes in this format's order. Colours become channels."""
        kept = [a in "YX" or picture.size(a) > 1 for a in picture.axes]
        pixels = view(picture.pixels, tuple(slice(None) if k else 0 for k in kept))
        axes = [axis for axis, k in zip(picture.axes, kept, strict=True) if k]
        if "Y" not in axes:
            pixels, axes = view(pixels, None), ["Y", *axes]
        for at, axis in enumerate(axes):
            if axis not in self.order:
                free = [a for a in ("CTZ" if axis == "S" else "TCZ") if a in self.order]
                free = [a for a in free if a not in axes]
                if not free:
                    raise RestoreError(
                        f"{self.name} cannot hold the axes {picture.axes}; write {FOR_EVERYTHING}"
                    )
                axes[at] = free[0]
        ordered = "".join(axis for axis in self.order if axis in axes)
        return pixels.transpose([axes.index(axis) for axis in ordered]), ordered


@dataclass(frozen=True)
class Converted:
    """A store whose regions pass through a function."""

    store: Store
    convert: Callable[[Array], Array]

    @property
    def shape(self) -> Shape:
        return self.store.shape

    @property
    def dtype(self) -> np.dtype:
        return self.convert(np.zeros(0, self.store.dtype)).dtype

    def __getitem__(self, region: tuple[slice, ...]) -> Array:
        return self.convert(np.asarray(self.store[region]))


def pixels_of(opened: Callable[[], Any], source: Source) -> Pixels:
    """Returns the pixels in memory if they fit, and otherwise as a `DiskArray`."""
    pixels = DiskArray(opened)
    if source.path and not source.fits(int(np.prod(pixels.shape)) * pixels.dtype.itemsize):
        return pixels
    return np.asarray(pixels, pixels.dtype.newbyteorder("="))


def calibrated(
    opened: Callable[[], Any], source: Source, slope: float, intercept: float, blank: Any = None
) -> tuple[Pixels, tuple[float, float] | None]:
    """Returns the pixels and their `rescale`. Integers stay so, unless some may be `blank`."""
    dtype, plain = opened().dtype, (slope, intercept) == (1, 0)
    if blank is None and (plain or (dtype.kind in "iu" and slope > 0)):
        return pixels_of(opened, source), None if plain else (slope, intercept)
    wide = np.result_type(dtype, np.float32)

    def physical(stored: Array) -> Array:
        values = np.multiply(stored, slope, dtype=np.result_type(wide, "d")) + intercept
        return np.where(stored == blank, np.nan, values).astype(wide)

    return pixels_of(lambda: Converted(opened(), physical), source), None


def unzipped(file: IO[bytes]) -> Any:
    zipped = file.read(2) == GZIP
    file.seek(0)
    return gzip.GzipFile(fileobj=file, mode="rb") if zipped else file


def path_or_bytes(source: Source) -> Path | bytes:
    """Returns what `reopened` needs once the source is closed: its path, or a pipe's bytes."""
    source.file.seek(0)
    return source.path or source.file.read()


def reopened(where: Path | bytes) -> IO[bytes]:
    return io.BytesIO(where) if isinstance(where, bytes) else where.open("rb")


def chosen(candidates: list[str], wanted: str | None, others: list[str]) -> str:
    """Returns the name that --dataset gives, which may be one of the `others`, or else the only
    candidate.
    """
    name = wanted and wanted.strip("/")
    if name and name in (*candidates, *others):
        return name
    if not name and len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise RestoreError("it holds no array of numbers with 2 to 5 axes; give one that does")
    names = ", ".join(candidates[:8]) + (", ..." if len(candidates) > 8 else "")
    cause = f"has no image {wanted!r}" if name else f"holds {len(candidates)} images"
    raise RestoreError(f"it {cause}; choose with --dataset from {names}")


def is_image(array: Any) -> bool:
    return array.dtype.kind in "biufc" and 2 <= len(array.shape or ()) <= 5


def axis_letters(names: list[Any]) -> str | None:
    """Returns a letter for each named axis, or None unless all are known and include Y and X."""
    words = {"time": "T", "theta": "T", "channel": "C", "channels": "C"}
    letters = [words.get(str(name).strip().lower(), str(name).strip().upper()) for name in names]
    known = set(letters) <= set("TCZYXS") and len(set(letters)) == len(letters)
    return "".join(letters) if known and {"Y", "X"} <= set(letters) else None
