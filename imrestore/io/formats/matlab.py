"""MATLAB's files: through SciPy up to version 7, and through h5py for 7.3. They are only read."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.io.angles import in_degrees
from imrestore.io.base.format import Source
from imrestore.io.base.scientific import Scientific, chosen
from imrestore.io.formats.hdf5 import check_inside
from imrestore.io.picture import Picture, Scan, check_pixels

USUAL = ("sinogram", "sino", "kspace", "ksp", "data")  # names that are preferred, in this order
ANGLES = ("angles", "theta")


class Matlab(Scientific):
    name, library, bare = "MATLAB", "scipy", True

    def read(self, source: Source) -> Picture:
        found = dict(_variables(source))
        arrays = [name for name, value in found.items() if _is_image(value)]
        usual = ([name for name in arrays if _last(name) == word] for word in USUAL)
        wanted = source.dataset and source.dataset.strip("/").replace("/", ".")
        name = chosen(arrays if wanted else next(filter(None, usual), arrays), wanted, [])
        check_pixels(found[name].shape, source.max_pixels)
        picture = Picture.guessed(_values(found[name]))
        near = {
            _last(key): value for key, value in found.items() if _first(key) in (key, _first(name))
        }
        picture.scan = _scan(near, np.asarray(picture.pixels))
        return picture


def _variables(source: Source) -> Iterator[tuple[str, Any]]:
    """Yields each by its name, with dots between the fields of structures."""
    if source.file.read(10) != b"MATLAB 7.3":
        from scipy.io import loadmat, whosmat

        shapes = {name: shape for name, shape, kind in whosmat(source.file) if kind != "sparse"}
        small = [name for name, shape in shapes.items() if math.prod(shape) <= source.max_pixels]
        # Those past the limit are left unread, and are refused only if they are chosen.
        blanks = {name: np.broadcast_to(0, shape) for name, shape in shapes.items()}
        return _fields(blanks | loadmat(source.file, variable_names=small, simplify_cells=True))
    try:
        import h5py
    except ImportError:
        raise RestoreError("MATLAB 7.3 needs h5py; run pip install 'imrestore[science]'") from None
    return _fields(h5py.File(source.file))


def _fields(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in group.items() if prefix.count(".") < 8 else ():
        if hasattr(value, "items") and name[0] != "#":
            yield from _fields(value, f"{prefix}{name}.")
        elif name[0] not in "_#":
            yield prefix + name, value


def _is_image(value: Any) -> bool:
    if hasattr(value, "nnz"):  # a sparse matrix in a structure
        return False
    sides = [n for n in getattr(value, "shape", None) or () if n > 1]
    return 2 <= len(sides) <= 5 and (
        value.dtype.kind in "biufc" or value.dtype.names == ("real", "imag")
    )


def _values(value: Any) -> Any:
    if not hasattr(value, "attrs"):
        return np.asarray(value)
    check_inside(value)
    stored = value[()].T.squeeze()  # HDF5 has MATLAB's axes in reverse
    return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored


def _scan(near: dict[str, Any], pixels: Array) -> Scan | None:
    """Returns the angles beside a sinogram, and the geometry as the Helsinki scanners give it."""
    angles = next((_values(near[key]) for key in ANGLES if key in near), None)
    if angles is None or angles.ndim != 1 or pixels.dtype.kind == "c":
        return None
    if pixels.ndim == 2 and len(angles) in pixels.shape:
        angles = in_degrees(angles, pixels.T if len(angles) == pixels.shape[1] else pixels)
    elif pixels.ndim == 3 and len(angles) == len(pixels):
        angles = in_degrees(angles, pixels[:, pixels.shape[1] // 2])
    else:
        return None
    keys = ("distancesourceorigin", "distancesourcedetector", "pixelsizepost")
    if not near.keys() >= set(keys):
        return Scan(angles=angles)
    source, whole, cell = (float(_values(near[key])) for key in keys)
    return Scan(angles=angles, geometry=f"fan:{source / cell:.6g},{(whole - source) / cell:.6g}")


def _first(name: str) -> str:
    return name.partition(".")[0]


def _last(name: str) -> str:
    return name.rpartition(".")[2].lower()
