"""DICOM through pydicom. A result is a new, derived image that refers to its source."""

import copy
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array
from imrestore.image.pixels import from_unit, to_unit
from imrestore.io.base.format import Format, Source
from imrestore.io.base.scientific import Scientific, calibrated
from imrestore.io.formats import sniff
from imrestore.io.formats.dicom import geometry
from imrestore.io.formats.dicom.attributes import GROUPS, PIXELS, first, holders, line_of
from imrestore.io.formats.dicom.derived import captured, derived, derived_type, joined, put_pixels
from imrestore.io.formats.dicom.pixels import decoded
from imrestore.io.formats.dicom.values import (
    PADDING,
    Line,
    as_colour,
    put_line,
    quantised,
    stated_line,
    stored_like,
    unsigned,
)
from imrestore.io.geometry import Zoom
from imrestore.io.metadata.ome import positive, voxel_of
from imrestore.io.nodata import NoData
from imrestore.io.picture import Picture, check_pixels

BARE = rb"[\x02\x08]\0.\0"  # the first tag of a data set with no preamble


class Dicom(Scientific):
    name, library, order = "DICOM", "pydicom", "ZYXS"
    types = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
    native: Mapping[str, str] = {"dataset": "DICOM header and orientation"}
    loggers = ("pydicom",)

    def recognises(self, file: IO[bytes], path: Path | None) -> bool:
        return bool(re.match(BARE, file.read(4), re.S)) or (
            not file.seek(0) and super().recognises(file, path)
        )

    def check_holds(self, picture: Picture) -> None:
        super().check_holds(picture)
        if picture.size("S") not in (1, 3) or max(map(picture.size, "YX")) >= 1 << 16:
            raise RestoreError("DICOM holds grey or RGB, up to 65535 a side; write .tif")

    def read(self, source: Source) -> Picture:
        dataset = opened(source.file)
        if "Rows" not in dataset or not any(key in dataset for key in PIXELS):
            raise RestoreError("it is DICOM without an image, or cut short; give one with pixels")
        frames = int(dataset.get("NumberOfFrames") or 1)
        check_pixels((frames, dataset.Rows, dataset.Columns), source.max_pixels)
        stored = decoded(dataset)
        if len(set(map(line_of, holders(dataset, "RescaleSlope")))) > 1:
            raise RestoreError("its frames differ in rescale slope; convert it to NIfTI first")
        line = stated_line(dataset)
        timed = "FrameTime" in dataset or "FrameTimeVector" in dataset
        order = None
        if frames == 1:
            axes = "YX"
            stack = geometry.stacking(geometry.frames_of(dataset) or [dataset])
        else:
            axes = "TYX" if timed else "ZYX"
            stack = geometry.stacking(geometry.frames_of(dataset) or [])
        if stack and stack.order.size == frames > 1:
            axes = "".join(a for a, n in zip("TZ", stack.order.shape, strict=True) if n > 1) + "YX"
            stored = stored[order := stack.order.squeeze()]
        pixels, rescale, nodata = calibrated(lambda: stored, source, *line, _padding(dataset))
        picture = Picture(pixels, axes + "S" if stored.ndim > len(axes) else axes, rescale=rescale)
        picture.native = {"dataset": dataset, "order": order, "path": source.path}
        picture.modality, picture.nodata = dataset.get("Modality"), nodata
        sizes = dict(zip("YX", first(dataset, "PixelSpacing") or (), strict=False))
        depth = first(dataset, "SpacingBetweenSlices") or first(dataset, "SliceThickness")
        if stack and stack.order.size == frames:
            picture.affine, depth = stack.affine, stack.gap if "Z" in axes else depth
            if not stack.is_even:
                warn("its slices are unevenly spaced, so only DICOM can say where they lie")
                picture.affine = depth = None
        picture.voxel = voxel_of(sizes | {"Z": depth and positive(abs(depth))}, "mm")
        if "Z" in axes and not picture.spacing:
            picture.assumed = f"its frames are taken as a z-stack (axes {picture.axes})"
        return picture

    def losses(self, picture: Picture, target: Format) -> list[str]:
        lost = super().losses(picture, target)
        if "affine" in target.holds and picture.affine is not None:
            lost = ["DICOM header"]
        if target != self and _is_negative(picture) and (target.physical or target.bare):
            lost.append("inverted display")
        return lost

    def exported(self, picture: Picture, target: Format) -> Picture:
        """MONOCHROME1 shows its lowest value as white, and so must a format made for showing."""
        plain = super().exported(picture, target)
        if not _is_negative(picture) or target.physical or target.bare:
            return plain
        pixels = np.asarray(picture.pixels)
        if target.name == "TIFF":  # which can say so, and keep the values
            from tifffile import PHOTOMETRIC

            is_integer = pixels.dtype.kind != "f"
            native = {"photometric": PHOTOMETRIC.MINISWHITE, "inverted": is_integer}
            return replace(plain, pixels=~pixels if is_integer else pixels, native=native)
        top = 2 ** picture.native["dataset"].get("BitsStored", 16) - 1
        if pixels.dtype.kind == "f":
            top = np.nanmax(pixels)
        elif not pixels.max() <= top <= np.iinfo(pixels.dtype).max:  # it was stretched
            top = np.iinfo(pixels.dtype).max
        return replace(plain, pixels=top - pixels)

    def stands_alone(self, picture: Picture) -> bool:
        """A slice must join the new series of the slices beside it, which may have changed."""
        dataset = picture.native["dataset"]
        path = picture.native.get("path")
        if not path or "ImagePositionPatient" not in dataset:
            return True
        return not any(_is_another_slice(other, dataset) for other in path.parent.iterdir())

    def write(self, file: IO[bytes], picture: Picture) -> None:
        import pydicom
        from pydicom import uid

        old, rescale = picture.native.get("dataset"), picture.rescale
        values = np.asarray(picture.pixels if old else self.arranged(picture)[0])
        colour = picture.size("S") == 3
        if (order := picture.native.get("order")) is not None:
            values = values.reshape(-1, *values.shape[order.ndim :])[np.argsort(order, axis=None)]
        if slices := picture.native.get("slices"):
            values = values.reshape(len(slices), *values.shape[-2 - colour :])
        if (
            old
            and colour
            and old.PhotometricInterpretation == "PALETTE COLOR"
            and values.itemsize > 1
        ):
            if (values % 257).any() and (values % 256).any():
                warn("DICOM colour is written with 8 bits; write .tif to keep more")
            values = from_unit(to_unit(values), np.uint8)
        is_capture = bool(slices) or not old
        gaps = ~np.isfinite(values)
        if values.dtype.kind == "f" and old and "PixelData" not in old and not slices:
            pass  # a parametric map holds floats
        elif colour:
            if values.dtype.kind == "f" or (is_capture and values.dtype != np.uint8):
                values = as_colour(values)
        else:
            values, rescale = _as_integers(values, rescale, old, is_capture)

        has_frames = bool(slices) or (not old and values.ndim - colour > 2)
        if has_frames and not colour and (values.dtype.kind == "i" or rescale):
            # A capture of several frames is unsigned, and only one of 16 bits may have a line.
            slices = copy.deepcopy(slices)
            padded = slices[0] if slices else pydicom.Dataset()
            values, rescale = unsigned(padded, values, rescale or (1, 0))
        if slices:
            dataset = joined(slices, values, rescale)
        else:
            dataset = derived(old) if old else captured(picture, has_frames, values)
        if not picture.nodata:
            for key in PADDING:
                dataset.pop(key, None)
        if gaps.any() and not colour and values.dtype.kind != "f":
            kind = "SS" if values.dtype.kind == "i" else "US"
            dataset.add_new("PixelPaddingValue", kind, int(values[gaps][0]))
        put_pixels(dataset, values, colour)
        if rescale or any(holders(dataset, "RescaleSlope")):
            put_line(dataset, rescale or (1, 0), values)

        dataset.ImageType = derived_type(dataset.get("ImageType"), GROUPS[0] in dataset)
        for holder in holders(dataset, "FrameType"):
            holder.FrameType = derived_type(holder.FrameType, True)
        dataset.DerivationDescription = picture.made_by
        dataset.SOPInstanceUID = uid.generate_uid()
        # The slices of a series that are restored alike form one new series.
        series = old and old.get("SeriesInstanceUID")
        dataset.SeriesInstanceUID = uid.generate_uid(
            entropy_srcs=(series and [series, picture.made_by]) or None
        )
        dataset.file_meta = pydicom.dataset.FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        pydicom.dcmwrite(file, dataset, enforce_file_format=True)

    def rescaled(self, picture: Picture, zoom: Zoom) -> dict[str, Any]:
        native = picture.native | {"dataset": geometry.resized(picture.native["dataset"], zoom)}
        if "slices" in native:
            native["slices"] = [geometry.resized(each, zoom) for each in native["slices"]]
        return native


def _is_negative(picture: Picture) -> bool:
    return picture.native.get("dataset", {}).get("PhotometricInterpretation") == "MONOCHROME1"


def _is_another_slice(path: Path, dataset: Any) -> bool:
    """Whether this file is of the data set's series, and not the same image."""
    if not isinstance(sniff(path), Dicom):
        return False
    keys = ["SeriesInstanceUID", "ImagePositionPatient"]
    try:
        other = opened(path, specific_tags=keys)
        same_series, same_place = (other.get(key) == dataset.get(key) for key in keys)
    except Exception:  # pydicom raises all sorts on a damaged file
        return False
    return same_series and not same_place


def _as_integers(
    values: Array, line: Line | None, old: Any, is_capture: bool
) -> tuple[Array, Line | None]:
    """Returns grey values in a type that the output can hold, and their line if they need one."""
    if values.dtype.kind != "f" and (values.itemsize <= 2 or not is_capture):
        return values, line
    slope, intercept = line or (1, 0)
    values = slope * values.astype(np.float64) + intercept
    if not is_capture and old.BitsAllocated == 16:
        return stored_like(old, values)
    return quantised(values, from_zero=bool(old))


def opened(file: Any, **options: Any) -> Any:
    """Returns the data set, which may lack the preamble and the group that names its syntax."""
    import pydicom

    dataset = pydicom.dcmread(file, force=True, **options)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit = dataset.original_encoding[0]
        dataset.file_meta.TransferSyntaxUID = (
            pydicom.uid.ImplicitVRLittleEndian if implicit else pydicom.uid.ExplicitVRLittleEndian
        )
    return dataset


def _padding(dataset: Any) -> NoData | None:
    """Returns what marks the pixels outside the field of view."""
    for start in ("", "Float", "DoubleFloat"):
        if isinstance(mark := dataset.get(f"{start}PixelPaddingValue"), int | float):
            ends = [mark, dataset.get(f"{start}PixelPaddingRangeLimit", mark)]
            if not start and dataset.get("PixelRepresentation"):  # some write it as unsigned
                ends = [(end + 32768) % 65536 - 32768 for end in ends]
            return NoData(((min(ends), max(ends)),))
    return None
