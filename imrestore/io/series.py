"""Many files that are one volume: the slices of a DICOM series, or the projections of a scan."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array, Shape, shape_text
from imrestore.io import formats
from imrestore.io.base.library_messages import warnings_suppressed
from imrestore.io.formats.dicom import Dicom, geometry, opened
from imrestore.io.lazy import view
from imrestore.io.picture import Picture, Scan

Reader = Callable[[Path], Picture]
Allocator = Callable[[Shape, np.dtype], Any]
FIELDS = {"flat": r"flat|white|bright", "dark": r"dark"}  # words in the names of those shots


class Series(NamedTuple):
    name: str
    paths: list[Path]  # by time and position
    flaw: str = ""  # why they make no volume


def series_in(paths: Sequence[Path]) -> list[Series]:
    """Returns the DICOM series among these files that have several slices, from their headers."""
    groups: dict[tuple[Any, ...], list[tuple[Path, Any]]] = defaultdict(list)
    orientations: dict[tuple[Any, ...], list[Array]] = defaultdict(list)
    for path in paths:
        if isinstance(formats.sniff(path), Dicom):
            with suppress(Exception), warnings_suppressed():  # reading it will tell what is wrong
                header = opened(path, stop_before_pixels=True)
                if int(header.get("NumberOfFrames") or 1) == 1:
                    size = (header.Rows, header.Columns, header.BitsAllocated)
                    key = (path.parent, header.SeriesInstanceUID, *size)
                    cosines = np.array(header.ImageOrientationPatient, float)
                    groups[*key, _number_among(orientations[key], cosines)].append((path, header))
    return [_series(*zip(*group, strict=True)) for group in groups.values() if len(group) > 1]


def _number_among(orientations: list[Array], cosines: Array) -> int:
    """Returns the number of the orientation that these cosines have, and adds it if it is new."""
    for number, known in enumerate(orientations):
        if np.allclose(cosines, known, atol=geometry.PARALLEL):
            return number
    orientations.append(cosines)
    return len(orientations) - 1


def _series(paths: Sequence[Path], headers: Sequence[Any]) -> Series:
    name = f"{headers[0].get('SeriesNumber') or ''} {headers[0].get('SeriesDescription') or ''}"
    name = name.strip() or paths[0].name
    if not (stack := geometry.stacking(list(headers))):
        return Series(name, list(paths), "its slices are not equally many at each position")
    flaw = "" if stack.is_even else "its slices are unevenly spaced, so one may be missing"
    return Series(name, [paths[number] for number in stack.order.flat], flaw)


def volume(paths: Sequence[Path], read: Reader, allocate: Allocator) -> Picture:
    """Returns the slices of a series, which are in order, as one picture."""
    first, headers = read(paths[0]), [opened(path, stop_before_pixels=True) for path in paths]
    stack = geometry.stacking(headers)
    assert stack
    counts = {axis: n for axis, n in zip("TZ", stack.order.shape, strict=True) if n > 1}
    keys = ("RescaleSlope", "RescaleIntercept", "PixelRepresentation", "PixelPaddingValue")
    alike = len({tuple(map(header.get, keys)) for header in headers}) == 1
    pixels = allocate(
        (*counts.values(), *first.pixels.shape), first.pixels.dtype if alike else np.dtype("f")
    )
    for at, path in zip(np.ndindex(*counts.values()), paths, strict=True):
        pixels[at] = read(path).pixels if alike else _values(read(path))
    return replace(
        first,
        pixels=pixels,
        axes="".join(counts) + first.axes,
        voxel=first.voxel | ({"Z": 1e3 * stack.gap} if "Z" in counts else {}),
        affine=stack.affine,
        native=first.native | {"slices": headers},
        rescale=first.rescale if alike else None,
        nodata=first.nodata if alike else None,
    )


def split(picture: Picture) -> Iterator[Picture]:
    """Yields the slices of a `volume`, each with its own header."""
    count = picture.axes.index("Y")
    headers = picture.native["slices"]
    for at, header in zip(np.ndindex(picture.pixels.shape[:count]), headers, strict=True):
        header.PixelData = b""  # which says that they were integers
        affine = stack.affine if (stack := geometry.stacking([header])) else None
        own = {"pixels": view(picture.pixels, at), "axes": picture.axes[count:], "affine": affine}
        yield replace(picture, native={"dataset": header}, **own)


def projections(paths: Sequence[Path], read: Reader, allocate: Allocator) -> Picture:
    """Returns the views in the order of the numbers in their names, with any flats and darks."""

    def numbered(path: Path) -> list[Any]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]

    def stacked(files: list[Path]) -> Any:
        pixels = allocate((len(files), *size), np.dtype("f"))
        for number, path in enumerate(files):
            if (values := _values(read(path))).shape != size:
                raise RestoreError(
                    f"{path.name} is {shape_text(values.shape)} but the first projection is "
                    f"{shape_text(size)}; leave only grey projections in the folder"
                )
            pixels[number] = values
        return pixels

    fields = {
        kind: [p for p in paths if re.search(words, p.name, re.I)] for kind, words in FIELDS.items()
    }
    views = sorted(set(paths).difference(*fields.values()), key=numbered)
    if len(views) < 2:
        raise RestoreError(
            "it has fewer than two projections; give a folder with one for each angle"
        )
    size = _values(first := read(views[0])).shape[:2]
    flat, dark = (stacked(files) if files else None for files in fields.values())
    return Picture(stacked(views), "TYX", first.format, voxel=first.voxel, scan=Scan(flat, dark))


def _values(picture: Picture) -> Array:
    stored, (slope, intercept) = np.asarray(picture.pixels), picture.rescale or (1, 0)
    values = np.where(picture.nodata.within(stored) if picture.nodata else False, np.nan, stored)
    return np.atleast_2d(slope * values + intercept).astype("f")
