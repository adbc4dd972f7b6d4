"""The protocol that every format follows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from imrestore.errors import RestoreError
from imrestore.io.base.entry import HEAD, Entry
from imrestore.io.disk import atomic
from imrestore.io.geometry import Zoom
from imrestore.io.picture import Picture


@dataclass(frozen=True)
class Source:
    """An open input, and what a reader may do with it."""

    file: IO[bytes]  # empty for a folder, and closed once the reader returns
    path: Path | None  # None for a pipe
    max_pixels: int
    fits: Callable[[int], bool]  # pixels whose bytes do not fit stay on disk, if the format allows
    scratch: Path | None
    dataset: str | None = None  # which image, in a file of several


class Format:
    """A subclass says what its files can hold, and gives `read` and either `write` or `save`."""

    name: str  # in messages
    types: tuple[str, ...] = ()  # of samples, narrowest first; none means any
    # Of alpha, cmyk, icc, exif, xmp, iptc, dpi, voxel, stack, pages, and nodata: a mark for
    # missing integers that another format gave.
    holds: tuple[str, ...] = ()
    longest_side = 2**31 - 1
    resolutions = (1e-6, 1e9)  # the least and the most dots per inch
    lossy = False  # unless told otherwise
    takes_quality = False
    physical = False  # its values are measurements, and are not scaled to [0, 1]
    bare = False  # an array and no more: its axes are guessed, and results are written as float
    streams = False  # its pixels can stay on disk
    native: Mapping[str, str] = {}  # the keys of `Picture.native` that a user would miss, in words
    loggers: tuple[str, ...] = ()  # where its libraries report damage without raising

    def __init__(self, entry: Entry) -> None:
        self.entry = entry

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def check_installed(self) -> None:
        """Raises if its library is an optional one, and absent."""

    def check_holds(self, picture: Picture) -> None:
        """Raises, before any work, if it could not write a picture like this one."""

    def check_convertible(self, picture: Picture, target: "Format") -> None:
        """Raises, before any work, if a picture of this format would look wrong in that one."""

    def recognises(self, file: IO[bytes], path: Path | None) -> bool:
        """Returns whether the file is in this format. It is asked if the magic or the suffix fits,
        and may read anywhere, or look into a folder.
        """
        return self.entry.matches(file.read(HEAD))

    def read(self, source: Source) -> Picture:
        """Returns the picture, after `check_pixels` on the size in its header.

        The pixels are an array or, to be read a region at a time, a `DiskArray`.
        """
        raise NotImplementedError

    def write(self, file: IO[bytes], picture: Picture) -> None:
        """Writes a picture that has been fitted to what this format holds."""
        raise RestoreError(f"{self.name} cannot go through a pipe; name an output with -o")

    def save(self, path: Path, picture: Picture) -> None:
        """Writes the file atomically. A format that makes a folder, or needs a name, overrides this
        and writes to `disk.staged(path)`.
        """
        with atomic(path) as file:
            self.write(file, picture)

    def losses(self, picture: Picture, target: "Format") -> list[str]:
        """Returns the names of the native metadata that an output in `target` would lose."""
        if target == self:
            return []
        return [words for key, words in self.native.items() if picture.native.get(key)]

    def exported(self, picture: Picture, target: "Format") -> Picture:
        """Prepares a picture of this format for another, which cannot hold its native metadata."""
        return replace(picture, native={})

    def stands_alone(self, picture: Picture) -> bool:
        """Returns whether a copy of the picture's file would be whole under any name."""
        return True

    def rescaled(self, picture: Picture, zoom: Zoom) -> dict[str, Any]:
        """Returns the native metadata once the picture has been resized."""
        return picture.native
