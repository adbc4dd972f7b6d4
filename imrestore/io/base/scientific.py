"""What the formats of the extra `science` share. Their values are measurements, not colours."""

import bz2
import gzip
import importlib.util
import io
import zlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array, Shape
from imrestore.io.base.entry import HEAD
from imrestore.io.base.format import Format, Source
from imrestore.io.disk import atomic
from imrestore.io.formats import BZIP2, FOR_EVERYTHING, GZIP
from imrestore.io.lazy import DiskArray, Store, view
from imrestore.io.nodata import NoData
from imrestore.io.picture import Picture, Pixels

INTEGER_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32")


class Scientific(Format):
    library: str  # imported only to read or write, so that a file is recognised without it
    order = "TCZYX"  # the axes that it has room for, slowest first
    holds: tuple[str, ...] = ("stack", "voxel")
    physical = True
    zips = False  # whether its files may be zipped
    extra = "science"  # that brings the library

    def check_installed(self) -> None:
        if not importlib.util.find_spec(self.library):
            raise RestoreError(
                f"{self.name} needs {self.library}; run pip install 'imrestore[{self.extra}]'"
            )

    def check_holds(self, picture: Picture) -> None:
        self.check_installed()
        if picture.format != self:
            self.arranged(picture)

    def recognises(self, file: IO[bytes], path: Path | None) -> bool:
        try:
            return self.entry.matches((unzipped(file) if self.zips else file).read(HEAD))
        except (OSError, EOFError, zlib.error):  # if it has our name, it is ours but damaged
            return bool(path and path.name.lower().endswith(tuple(self.entry.suffixes.split())))

    def save(self, path: Path, picture: Picture) -> None:
        with atomic(path) as file:
            zippers: dict[str, Callable[[], Any]] = {
                ".gz": lambda: gzip.GzipFile("", "wb", 4, file, mtime=0),
                ".bz2": lambda: bz2.BZ2File(file, "wb"),
            }
            with zippers.get(path.suffix.lower(), lambda: nullcontext(file))() as target:
                self.write(target, picture)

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


class Stored(NamedTuple):
    """These fields of a Picture."""

    pixels: Pixels
    rescale: tuple[float, float] | None = None
    nodata: NoData | None = None


def calibrated(
    opened: Callable[[], Any],
    source: Source,
    slope: float,
    intercept: float,
    nodata: NoData | None = None,
) -> Stored:
    """Integers stay so. Floats become their values, with NaN where one is missing."""
    dtype, plain = opened().dtype, (slope, intercept) == (1, 0)
    narrow = dtype.name != "int64"
    if (plain and narrow) or (dtype.kind in "iu" and slope > 0 and narrow):
        return Stored(pixels_of(opened, source), None if plain else (slope, intercept), nodata)
    wide = np.result_type(dtype, np.float32)

    def physical(stored: Array) -> Array:
        values = np.multiply(stored, slope, dtype=np.result_type(wide, "d")) + intercept
        return np.where(nodata.within(stored) if nodata else False, np.nan, values).astype(wide)

    return Stored(pixels_of(lambda: Converted(opened(), physical), source))


def unzipped(file: IO[bytes]) -> Any:
    head = file.read(3)
    file.seek(0)
    if head == BZIP2:
        return bz2.BZ2File(file)
    return gzip.GzipFile(fileobj=file, mode="rb") if head.startswith(GZIP) else file


def check_length(file: IO[bytes], needed: int) -> None:
    """Raises if the file is shorter. A zipped one is read to its end, which tests its checksum."""
    if not 0 < needed <= file.seek(0, 2):
        raise ValueError("some of its pixels are missing")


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
    cause = f"has no image {wanted!r}" if name else f"holds {len(candidates)} images"
    raise RestoreError(f"it {cause}; choose with --dataset from {listed(candidates)}")


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


def warn_of_erasure(what: str) -> None:
    warn(f"the output leaves out its {what}, which could show what the mask erased")


def is_image(array: Any) -> bool:
    return array.dtype.kind in "biufc" and 2 <= len(array.shape or ()) <= 5


def axis_letters(names: list[Any]) -> str | None:
    """Returns a letter for each named axis, or None unless all are known and include Y and X."""
    words = {
        "time": "T",
        "theta": "T",
        "theta_white": "T",
        "theta_dark": "T",
        "channel": "C",
        "channels": "C",
    }
    letters = [words.get(str(name).strip().lower(), str(name).strip().upper()) for name in names]
    known = set(letters) <= set("TCZYXS") and len(set(letters)) == len(letters)
    return "".join(letters) if known and {"Y", "X"} <= set(letters) else None
