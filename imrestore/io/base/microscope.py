"""What the formats of the extra `microscopy` share. They are only read."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from imrestore.errors import warn
from imrestore.image.arrays import Array
from imrestore.image.origin import Optics
from imrestore.io.base.format import Source
from imrestore.io.base.scientific import Scientific, chosen, listed
from imrestore.io.metadata.ome import positive
from imrestore.io.picture import Picture

ORDER = "TZCYXS"


class Microscope(Scientific):
    extra = "microscopy"

    def losses(self, picture: Picture, target: Any) -> list[str]:
        return []  # no output could keep the vendor's own metadata, and the docs say so


@contextmanager
def on_disk(source: Source) -> Iterator[Path]:
    """Gives a library that needs a name the file's own, or that of a copy of what a pipe held."""
    if source.path:
        yield source.path
        return
    with tempfile.TemporaryDirectory(dir=source.scratch) as folder:
        copy = Path(folder, "piped")
        source.file.seek(0)
        copy.write_bytes(source.file.read())
        yield copy


def one_of(names: Sequence[str], source: Source) -> int:
    """Returns the number of the image that --dataset names or counts from 0, or of the first."""
    numbers = {name: i for i, name in reversed(list(enumerate(names)))}
    if source.dataset or not names:
        counted = {str(i): i for i in range(len(names))}
        return (counted | numbers)[chosen(list(names), source.dataset, list(counted))]
    if len(names) > 1:
        warn(
            f"only the first of its {len(names)} images is restored; choose with --dataset from "
            + listed(names)
        )
    return 0


def picture_of(
    pixels: Array, axes: str, voxel: dict[str, float], optics: Sequence[Optics]
) -> Picture:
    """Returns a picture with OME's axes. Any other, such as a wavelength, joins the channels."""
    sizes = dict(zip(axes, pixels.shape, strict=True))
    groups = {axis: [axis] if axis in axes else [] for axis in ORDER}
    groups["C"] = [axis for axis in axes if axis not in ORDER] + groups["C"]
    pixels = pixels.transpose([axes.index(axis) for group in groups.values() for axis in group])
    counts = {axis: math.prod(map(sizes.__getitem__, group)) for axis, group in groups.items()}
    counts = {axis: n for axis, n in counts.items() if n > 1 or axis in "YX"}
    picture = Picture(pixels.reshape(list(counts.values())), "".join(counts))
    picture.extra = int(counts.get("S") == 4)
    picture.voxel = {axis: size for axis, size in voxel.items() if axis in counts}
    if optics and counts.get("C", 1) % len(optics) == 0:
        picture.optics = tuple(optics) * (counts.get("C", 1) // len(optics))
    return picture


def optics_of(aperture: Any, nanometres: Any, immersion: Any) -> Optics:
    return Optics(*map(positive, (aperture, nanometres, immersion)))
