"""Reads and writes images in any format."""

import errno
import io
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from imrestore.config import Limits
from imrestore.errors import RestoreError
from imrestore.io import formats
from imrestore.io.base.entry import HEAD
from imrestore.io.base.format import Format, Source
from imrestore.io.base.library_messages import logged_errors_raised, warnings_suppressed
from imrestore.io.conversion import fitted
from imrestore.io.picture import Picture

UNSUPPORTED = re.compile(r"unsupported|not supported|not implemented|requires the", re.I)


def read(
    origin: Path | bytes,
    limits: Limits,
    fits: Callable[[int], bool] = lambda size: True,
    scratch: Path | None = None,
    dataset: str | None = None,
) -> Picture:
    """Returns the picture in a file, a folder or a file's bytes. The content decides the format."""
    try:
        if isinstance(origin, Path) and origin.is_file():
            with origin.open("rb") as file:
                return _decode(Source(file, origin, limits.pixels, fits, scratch, dataset))
        if isinstance(origin, Path) and formats.sniff(origin):
            return _decode(Source(io.BytesIO(), origin, limits.pixels, fits, scratch, dataset))
        data = origin if isinstance(origin, bytes) else origin.read_bytes()
    except OSError as error:
        raise RestoreError(f"cannot read it: {error.strerror}; check the path") from None
    return _decode(Source(io.BytesIO(data), None, limits.pixels, fits, scratch, dataset))


def _decode(source: Source) -> Picture:
    format = formats.recognise(source.file, source.path)
    source.file.seek(0)
    if not format:
        head = source.file.read(HEAD)
        if head and (other := formats.unsupported(head, source.path)):
            raise RestoreError(f"{other} files are unsupported; {formats.how_to_convert(other)}")
        cause = "not an image that imrestore reads" if head else "empty"
        raise RestoreError(f"the file is {cause}; give it {formats.titles()}")
    format.check_installed()
    try:
        with logged_errors_raised(format.loggers):
            picture = format.read(source)
    except (RestoreError, MemoryError):
        raise
    except Exception as error:  # codecs raise all sorts on damaged data
        if isinstance(error, OSError) and error.errno in (errno.EIO, errno.EMFILE, errno.ESTALE):
            raise RestoreError(f"cannot read it: {error.strerror}; check the disk") from None
        cause = "it ends too soon" if isinstance(error, struct.error) else str(error)
        cause = " ".join(cause.split())
        if isinstance(error, NotImplementedError) or UNSUPPORTED.search(cause):
            raise RestoreError(
                f"this kind of {format.name} file is unsupported ({cause[:120]}); "
                "convert it to PNG or to a plain TIFF"
            ) from None
        raise RestoreError(
            f"the {format.name} file is damaged or cut short ({cause[:120]}); "
            "copy or export it again"
        ) from None
    for page in (picture, *picture.following):
        page.format = format
        if page.pixels.dtype.name == "int64":  # its range is no scale, so its values are taken
            page.pixels = np.asarray(page.pixels, np.float64)
    return picture


def encode(file: IO[bytes], picture: Picture, format: Format) -> None:
    with warnings_suppressed():
        format.write(file, fitted(picture, format))


def write(path: Path, picture: Picture, format: Format) -> None:
    with warnings_suppressed():
        format.save(path, fitted(picture, format))
