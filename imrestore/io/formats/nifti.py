"""NIfTI-1 and NIfTI-2 through nibabel. Their axes, x first, are ours in reverse."""

import io
import math
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.io.base.format import Source
from imrestore.io.base.scientific import (
    INTEGER_TYPES,
    Scientific,
    calibrated,
    check_length,
    unzipped,
    warn_of_erasure,
)
from imrestore.io.geometry import Zoom
from imrestore.io.lazy import bands, view
from imrestore.io.metadata.ome import positive, voxel_of
from imrestore.io.picture import Picture, Pixels, check_pixels

ORDER = "CTZYX"


class Nifti(Scientific):
    name, library, zips, order = "NIfTI", "nibabel", True, ORDER
    types = (*INTEGER_TYPES, "float32", "float64")
    native: Mapping[str, str] = {"header": "NIfTI header and orientation"}
    holds = (*Scientific.holds, "affine")
    streams = True
    loggers = ("nibabel.global",)

    def read(self, source: Source) -> Picture:
        import nibabel

        file = unzipped(source.file)
        kind = nibabel.Nifti2Image if file.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
        file.seek(0)
        image: Any = kind.from_stream(file)
        header, data = image.header, image.dataobj
        check_pixels(image.shape, source.max_pixels)
        if data.dtype.names or len(image.shape) > len(ORDER):
            raise RestoreError("RGB voxels, or more than 5 axes, are not supported; split it")
        check_length(file, data.offset + math.prod(image.shape) * data.dtype.itemsize)
        path = source.path if file is source.file else None
        whole = None if path else np.asarray(data.get_unscaled()).T

        def stored() -> Any:
            return (
                np.memmap(path, data.dtype, "r", data.offset, data.shape[::-1]) if path else whole
            )

        pixels, rescale, _ = calibrated(stored, source, float(data.slope), float(data.inter))
        sizes = dict(zip("XYZ", header.get_zooms(), strict=False))
        unit = header.get_xyzt_units()[0].replace("unknown", "mm")
        picture = Picture(pixels, ORDER[-data.ndim :], rescale=rescale)
        picture.native = {"header": header, "kind": kind}
        picture.voxel = voxel_of({axis: positive(h) for axis, h in sizes.items()}, unit)
        return picture

    def write(self, file: IO[bytes], picture: Picture) -> None:
        import nibabel

        if native := picture.native:
            values = picture.pixels
            image = native["kind"](_blank(values), None, native["header"])
            if picture.erased and image.header.extensions:
                warn_of_erasure("header extensions")
                image.header.extensions.clear()
                image.header.set_data_offset(0)
        else:
            pixels, axes = self.arranged(picture)
            slots = ORDER[ORDER.index(axes[0]) :]
            values = view(pixels, tuple(slice(None) if a in axes else None for a in slots))
            kind = nibabel.Nifti2Image if max(values.shape) >= 1 << 15 else nibabel.Nifti1Image
            plain = np.diag([*(picture.voxel.get(a, 1e3) / 1e3 for a in "XYZ"), 1])
            image = kind(_blank(values), plain if picture.affine is None else picture.affine)
            if picture.affine is not None:
                image.set_sform(picture.affine, "scanner")
                image.set_qform(picture.affine, "scanner")
                if not np.allclose(image.get_qform(), picture.affine, atol=1e-2):
                    image.set_qform(None)  # it cannot hold the shear of a tilted gantry
            image.header.set_xyzt_units("mm" if picture.voxel else "unknown")
        image.header.set_data_dtype(picture.pixels.dtype)
        image.header.set_slope_inter(*(picture.rescale or (1, 0)))
        image.update_header()
        header = io.BytesIO()
        image.header.write_to(header)
        file.write(header.getvalue().ljust(image.header.get_data_offset(), b"\0"))
        for band in bands(values.shape, values.dtype.itemsize):
            file.write(values[band].astype(image.header.get_data_dtype()).tobytes())

    def rescaled(self, picture: Picture, zoom: Zoom) -> dict[str, Any]:
        header, finer = picture.native["header"].copy(), zoom.affine
        (q, q_code), (s, s_code) = header.get_qform(coded=True), header.get_sform(coded=True)
        header["pixdim"][1:3] *= zoom.steps
        if q_code:
            header.set_qform(q @ finer, int(q_code))
        if s_code:
            header.set_sform(s @ finer, int(s_code))
        return picture.native | {"header": header}


def _blank(pixels: Pixels) -> Any:
    """Stands in for them while nibabel makes the header, since they may be larger than memory."""
    return np.broadcast_to(np.zeros((), pixels.dtype), pixels.shape[::-1])
