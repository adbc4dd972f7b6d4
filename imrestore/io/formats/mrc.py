"""MRC and CCP4 maps through mrcfile."""

import math
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from imrestore.io.base.format import Source
from imrestore.io.base.scientific import Scientific, check_length, pixels_of, unzipped
from imrestore.io.geometry import Zoom
from imrestore.io.lazy import bands
from imrestore.io.metadata.ome import voxel_of
from imrestore.io.picture import Picture, Pixels, check_pixels

IMAGES, VOLUME, VOLUMES = 0, 1, 401  # space groups
IMOD = 1146047817
ANGSTROM = 1e-4  # micrometres


class Mrc(Scientific):
    name, library, zips, order = "MRC", "mrcfile", True, "TZYX"
    streams = True
    types = ("int8", "uint16", "int16", "float16", "float32")
    native: Mapping[str, str] = {"header": "MRC header"}

    def recognises(self, file: IO[bytes], path: Any) -> bool:
        """Files from before 2000, and those of some cameras, have no mark."""
        named = bool(path) and path.suffix.lower() in self.entry.suffixes.split()
        return super().recognises(file, path) or (named and file.seek(0, 2) > 1024)

    def read(self, source: Source) -> Picture:
        from mrcfile import utils
        from mrcfile.mrcinterpreter import MrcInterpreter

        file = unzipped(source.file)
        mrc = MrcInterpreter(file, permissive=True, header_only=True)
        header = mrc.header.copy()
        shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
        check_pixels(shape, source.max_pixels)
        size, start = math.prod(shape) * dtype.itemsize, header.nbytes + int(header.nsymbt)
        check_length(file, start + size if min(*shape, start) > 0 else 0)
        dtype = np.dtype(np.uint8) if dtype == np.int8 and _has_unsigned_bytes(header) else dtype
        file.seek(header.nbytes)
        native = {"header": header, "extended": file.read(int(header.nsymbt))}
        if (path := source.path) and file is source.file:
            pixels = pixels_of(lambda: np.memmap(path, dtype, "r", start, shape), source)
        else:
            stored = np.frombuffer(file.read(size), dtype).reshape(shape)
            pixels = pixels_of(lambda: stored, source)

        picture = Picture(pixels, "TZYX"[-len(shape) :], native=native)
        if len(shape) == 3 and header.ispg == IMAGES:
            # Tomograms from IMOD are marked in this way too.
            picture.axes = "TYX"
            picture.assumed = "its header calls it a stack of separate images (axes TYX)"
        sizes = {
            a: header.cella[c] / max(header[f"m{c}"], 1) for a, c in _cell_axes(header).items()
        }
        picture.voxel = voxel_of(sizes, "angstrom")
        return picture

    def write(self, file: IO[bytes], picture: Picture) -> None:
        from mrcfile import utils

        pixels, header = picture.pixels, picture.native.get("header")
        if header is None:
            pixels, axes = self.arranged(picture)
            header = _new_header(dict(zip(axes, pixels.shape, strict=True)), picture.voxel)
        header = header.copy()
        header.ny, header.nx = pixels.shape[-2:]
        unsigned = pixels.dtype == np.uint8
        header.mode, header.map = 0 if unsigned else utils.mode_from_dtype(pixels.dtype), b"MAP "
        header.machst = utils.machine_stamp_from_byte_order(header.mode.dtype.byteorder)
        header.dmin, header.dmax, header.dmean, header.rms = _statistics(pixels)
        if 0 <= header.nlabl < len(header.label):
            header.label[header.nlabl] = picture.made_by
            header.nlabl += 1
        file.write(header.tobytes() + picture.native.get("extended", b""))
        stored = utils.data_dtype_from_header(header)
        for band in bands(pixels.shape, stored.itemsize):
            file.write(pixels[band].astype(stored).tobytes())

    def rescaled(self, picture: Picture, zoom: Zoom) -> dict[str, Any]:
        header = picture.native["header"].copy()
        placed = any(header.origin.tolist()) or not (header.nxstart or header.nystart)
        for axis, times, shift in zip("XY", zoom, zoom.first_centre, strict=True):
            cell, start = _cell_axes(header)[axis], f"n{axis.lower()}start"
            step, count = (
                header.cella[cell] / max(header[f"m{cell}"], 1),
                header[f"m{cell}"] * times,
            )
            # Viewers take the origin if there is one, and else count voxels from the start.
            header.origin[cell] += step * shift * placed
            header[f"m{cell}"], header[start] = round(count), round(header[start] * times)
            header.cella[cell] = step / times * round(count)
        return picture.native | {"header": header}


def _has_unsigned_bytes(header: Any) -> bool:
    """IMOD marks its files, and has a flag for bytes that are signed as the standard says."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, 152)
    return bool(stamp == IMOD and not flags & 1)


def _cell_axes(header: Any) -> dict[str, str]:
    """Along which axis of the crystal's cell the columns, rows and sections run."""
    order = [int(header[key]) for key in ("mapc", "mapr", "maps")]
    order = order if sorted(order) == [1, 2, 3] else [1, 2, 3]
    return {axis: "xyz"[number - 1] for axis, number in zip("XYZ", order, strict=True)}


def _new_header(sizes: dict[str, int], voxel: dict[str, float]) -> Any:
    from mrcfile.dtypes import HEADER_DTYPE

    header: Any = np.zeros((), HEADER_DTYPE).view(np.recarray)
    header.nversion, header.cellb = 20141, (90, 90, 90)
    header.mapc, header.mapr, header.maps = 1, 2, 3
    header.nz = sizes.get("T", 1) * sizes.get("Z", 1)
    header.ispg = IMAGES if "Z" not in sizes else VOLUMES if "T" in sizes else VOLUME
    for axis in "XYZ":
        header[f"m{axis.lower()}"] = count = sizes.get(axis, 1)
        header.cella[axis.lower()] = count * voxel.get(axis, 0) / ANGSTROM
    return header


def _statistics(pixels: Pixels) -> tuple[float, ...]:
    """The least and greatest values, the mean and the standard deviation."""
    parts = (pixels[band].astype(np.float64) for band in bands(pixels.shape, 8))
    lows, highs, means, variances, sizes = np.transpose(
        [(part.min(), part.max(), part.mean(), part.var(), part.size) for part in parts]
    )
    mean = np.average(means, weights=sizes)
    variance = np.average(variances + (means - mean) ** 2, weights=sizes)
    return lows.min(), highs.max(), mean, variance**0.5
