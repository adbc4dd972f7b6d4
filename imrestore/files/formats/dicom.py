"""DICOM through pydicom. A result is a new, derived image that refers to its source."""

import copy
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.files.base.format import Format, Source
from imrestore.files.base.scientific import Scientific, calibrated
from imrestore.files.metadata.ome import positive, voxel_of
from imrestore.files.picture import Picture, check_pixels
from imrestore.images.arrays import Array

PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
STALE = (
    *PIXELS,
    *(
        f"{end}{what}"
        for end in ("Smallest", "Largest")
        for what in ("ImagePixelValue", "PixelValueInSeries")
    ),
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "IconImageSequence",
    "DigitalSignaturesSequence",
)
GROUPS = ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence")
# A secondary capture must have these, though they may be empty.
BLANKS = (
    "PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber "
    "ReferringPhysicianName SeriesNumber InstanceNumber PatientOrientation"
)


class Dicom(Scientific):
    name, library, order = "DICOM", "pydicom", "ZYXS"
    types = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
    native: Mapping[str, str] = {"dataset": "DICOM header and orientation"}
    loggers = ("pydicom",)

    def check_holds(self, picture: Picture) -> None:
        super().check_holds(picture)
        if picture.size("S") not in (1, 3) or max(map(picture.size, "YX")) >= 1 << 16:
            raise RestoreError("DICOM holds grey or RGB, up to 65535 a side; write .tif")

    def read(self, source: Source) -> Picture:
        import pydicom

        dataset = pydicom.dcmread(source.file)
        if "Rows" not in dataset or not any(key in dataset for key in PIXELS):
            raise RestoreError("it is DICOM without an image, or cut short; give one with pixels")
        frames = int(dataset.get("NumberOfFrames") or 1)
        check_pixels((frames, dataset.Rows, dataset.Columns), source.max_pixels)
        stored = _decoded(dataset)
        lines = {_line(holder) for holder in _holders(dataset, "RescaleSlope")}
        if len(lines) > 1:
            raise RestoreError("its frames differ in rescale slope; convert it to NIfTI first")
        line = lines.pop() if lines else (float(dataset.get("DoseGridScaling") or 1), 0.0)
        pixels, rescale = calibrated(lambda: stored, source, *line)

        timed = "FrameTime" in dataset or "FrameTimeVector" in dataset
        axes = ("T" if timed else "Z") * (frames > 1) + "YX"
        picture = Picture(pixels, axes + "S" * (stored.ndim - len(axes)), rescale=rescale)
        picture.native = {"dataset": dataset, "stored": stored}
        picture.modality = dataset.get("Modality")
        sizes = dict(zip("YX", _value(dataset, "PixelSpacing") or (), strict=False))
        depth = _value(dataset, "SpacingBetweenSlices") or _value(dataset, "SliceThickness")
        picture.voxel = voxel_of(sizes | {"Z": depth and positive(abs(depth))}, "mm")
        if "Z" in axes and not picture.spacing:
            picture.assumed = f"its frames are taken as a z-stack (axes {picture.axes})"
        return picture

    def losses(self, picture: Picture, target: Format) -> list[str]:
        dataset, lost = picture.native.get("dataset", {}), super().losses(picture, target)
        if target != self and dataset.get("PhotometricInterpretation") == "MONOCHROME1":
            lost.append("inverted display")
        return lost + ["modality look-up table"] * (
            target != self and "ModalityLUTSequence" in dataset
        )

    def write(self, file: IO[bytes], picture: Picture) -> None:
        import pydicom
        from pydicom import uid

        old, rescale = picture.native.get("dataset"), picture.rescale
        values = np.asarray(picture.pixels if old else self.arranged(picture)[0])
        colour = picture.size("S") == 3
        if values.dtype.kind == "f" and not (old and "PixelData" not in old):
            values, rescale = _quantised(values, colour)
        elif not old and (values.dtype.itemsize > 2 or (colour and values.dtype != np.uint8)):
            values, rescale = _quantised(values.astype(np.float64), colour)
        dataset = _derived(old) if old else _captured(picture, values.ndim - colour > 2, values)
        if old and rescale == picture.rescale:
            _pad(values := values.copy(), dataset, picture.native["stored"])
        _store(dataset, values, colour)
        if rescale or any(_holders(dataset, "RescaleSlope")):
            _rescale(dataset, *(rescale or (1, 0)))

        dataset.ImageType = _derived_type(dataset.get("ImageType"), GROUPS[0] in dataset)
        for holder in _holders(dataset, "FrameType"):
            holder.FrameType = _derived_type(holder.FrameType, True)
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

    def rescaled(self, picture: Picture, zoom: float) -> dict[str, Any]:
        dataset = copy.deepcopy(picture.native["dataset"])
        sizes, cosines = _value(dataset, "PixelSpacing"), _value(dataset, "ImageOrientationPatient")
        for holder in _holders(dataset, "ImagePositionPatient") if sizes and cosines else ():
            # The position is that of the first pixel's centre.
            diagonal = np.array(sizes[::-1], float) @ np.array(cosines, float).reshape(2, 3)
            moved = np.array(holder.ImagePositionPatient, float) + diagonal * (1 / zoom - 1) / 2
            holder.ImagePositionPatient = list(map(_decimal, moved))
        for key in ("PixelSpacing", "ImagerPixelSpacing"):
            for holder in _holders(dataset, key):
                holder[key].value = [_decimal(h / zoom) for h in holder[key].value]
        stored = picture.native["stored"]
        for axis in "YX":
            stored = stored.repeat(round(zoom), picture.axes.index(axis))
        return {"dataset": dataset, "stored": stored}


def _decoded(dataset: Any) -> Array:
    """Colour is RGB."""
    from pydicom import pixels

    try:
        stored = pixels.pixel_array(dataset)
    except (RuntimeError, NotImplementedError):  # pydicom has no plugin for it
        stored = _by_imagecodecs(dataset)
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return pixels.apply_color_lut(stored, dataset)[..., :3]
    return stored


def _by_imagecodecs(dataset: Any) -> Array:
    import imagecodecs
    from pydicom import encaps, uid

    syntax, frames = dataset.file_meta.TransferSyntaxUID, int(dataset.get("NumberOfFrames") or 1)
    families = (
        (uid.JPEGTransferSyntaxes, imagecodecs.jpeg8_decode),
        (uid.JPEGLSTransferSyntaxes, imagecodecs.jpegls_decode),
        (uid.JPEG2000TransferSyntaxes, imagecodecs.jpeg2k_decode),
    )
    decode: Any = next((codec for family, codec in families if syntax in family), None)
    # The codecs would have to guess how other colours are stored.
    if not decode or dataset.PhotometricInterpretation.startswith("YBR_FULL"):
        raise RestoreError(f"its {syntax.name} pixels are not supported; export it uncompressed")
    as_stored = syntax in uid.JPEGTransferSyntaxes and dataset.PhotometricInterpretation == "RGB"
    options = {"colorspace": "RGB", "outcolorspace": "RGB"} if as_stored else {}
    parts = encaps.generate_frames(dataset.PixelData, number_of_frames=frames)
    stored = np.stack([decode(part, **options) for part in parts])
    if stored.shape[:3] != (frames, dataset.Rows, dataset.Columns):
        raise ValueError("its pixels are not of the size in its header")
    stored = stored.astype(f"{'ui'[dataset.PixelRepresentation]}{dataset.BitsAllocated // 8}")
    spare = dataset.BitsAllocated - dataset.BitsStored  # these take the sign
    return ((stored << spare) >> spare)[0 if frames == 1 else ...]


def _holders(dataset: Any, key: str) -> Iterator[Any]:
    """Where an attribute is set: at the top or, in an enhanced file, among its frames' groups."""
    groups = (group for name in GROUPS for group in dataset.get(name) or ())
    nested = (item for group in groups for each in group if each.VR == "SQ" for item in each.value)
    return (holder for holder in (dataset, *nested) if holder.get(key) not in (None, ""))


def _value(dataset: Any, key: str) -> Any:
    return next((holder.get(key) for holder in _holders(dataset, key)), None)


def _line(holder: Any) -> tuple[float, float]:
    return float(holder.RescaleSlope) or 1.0, float(holder.get("RescaleIntercept") or 0)


def _decimal(value: float) -> str:
    from pydicom.valuerep import format_number_as_ds

    return format_number_as_ds(float(value))


def _quantised(values: Array, colour: bool) -> tuple[Array, tuple[float, float] | None]:
    """Integers, and the line that turns them back into these values."""
    values = np.nan_to_num(values.astype(np.float64))
    low, high = float(values.min()), float(values.max())
    if colour:
        warn("DICOM colour is written with 8 bits; write .tif to keep more")
        return np.rint(values.clip(0) * 255 / (high if high > 2 else 1)).clip(0, 255).astype(
            "u1"
        ), None
    slope = 1.0
    if high - low > 65535 or (values % 1).any():
        warn("DICOM holds integers, so its values are rounded to 16 bits; write .nii to keep them")
        slope = (high - low) / 65535 or 1.0
    return np.rint((values - low) / slope).astype(np.uint16), (slope, low)


def _derived(old: Any) -> Any:
    from pydicom import Dataset, uid

    dataset, source = Dataset(), Dataset()
    for element in old:
        if element.keyword not in STALE and "PaletteColor" not in element.keyword:
            dataset.add(copy.deepcopy(element))
    dataset.SOPClassUID = old.get("SOPClassUID") or uid.SecondaryCaptureImageStorage
    if old.get("SOPInstanceUID"):
        source.ReferencedSOPClassUID = dataset.SOPClassUID
        source.ReferencedSOPInstanceUID = old.SOPInstanceUID
        dataset.SourceImageSequence = [source]
    return dataset


def _derived_type(old: Any, enhanced: bool) -> list[str]:
    """An enhanced image must stay PRIMARY."""
    rest = [] if old is None or isinstance(old, str) else list(old)[2:]
    return ["DERIVED", "PRIMARY" if enhanced else "SECONDARY", *rest]


def _captured(picture: Picture, stack: bool, values: Array) -> Any:
    """A secondary capture, which is DICOM's form for an image from elsewhere."""
    from pydicom import Dataset, uid

    dataset = Dataset()
    for key in BLANKS.split():
        setattr(dataset, key, None)
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    if stack:
        kind = (
            "TrueColor" if values.ndim > 3 else "Grayscale" + ("Byte", "Word")[values.itemsize - 1]
        )
        dataset.SOPClassUID = getattr(uid, f"MultiFrame{kind}SecondaryCaptureImageStorage")
        dataset.NumberOfFrames = len(values)
    dataset.StudyInstanceUID, dataset.Modality, dataset.ConversionType = (
        uid.generate_uid(),
        "OT",
        "WSD",
    )
    dataset.PhotometricInterpretation = "MONOCHROME2"
    if {"Y", "X"} <= picture.voxel.keys():
        dataset.PixelSpacing = [_decimal(picture.voxel[axis] / 1e3) for axis in "YX"]
    if "Z" in picture.voxel:
        dataset.SpacingBetweenSlices = _decimal(picture.voxel["Z"] / 1e3)
    return dataset


def _pad(values: Array, dataset: Any, stored: Array) -> None:
    """Pixels outside the field of view keep the value that marks them."""
    mark = dataset.get("PixelPaddingValue")
    if isinstance(mark, int) and values.dtype == stored.dtype:
        low, high = sorted((mark, dataset.get("PixelPaddingRangeLimit", mark)))
        np.copyto(values, stored, where=(low <= stored) & (stored <= high))


def _store(dataset: Any, values: Array, colour: bool) -> None:
    bits, data = 8 * values.itemsize, values.astype(values.dtype.newbyteorder("<")).tobytes()
    dataset.Rows, dataset.Columns = values.shape[-2 - colour :][:2]
    dataset.SamplesPerPixel, dataset.BitsAllocated = 3 if colour else 1, bits
    if colour:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    if values.dtype.kind == "f":
        setattr(dataset, PIXELS[bits // 32], data)
        return
    signed = int(values.dtype.kind == "i")
    needed = max(int(values.max()), -int(values.min()) - 1).bit_length() + signed
    used = dataset.get("BitsStored") or bits
    used = used if needed <= used <= bits else bits
    dataset.BitsStored, dataset.HighBit, dataset.PixelRepresentation = used, used - 1, signed
    dataset.add_new("PixelData", "OB" if bits == 8 else "OW", data + bytes(len(data) % 2))


def _rescale(dataset: Any, slope: float, intercept: float) -> None:
    holders = list(_holders(dataset, "RescaleSlope"))
    if not holders and "DoseGridScaling" in dataset and not intercept:
        dataset.DoseGridScaling = _decimal(slope)
        return
    for holder in holders or [dataset]:
        if not holders or _line(holder) != (slope, intercept):
            holder.RescaleSlope, holder.RescaleIntercept = _decimal(slope), _decimal(intercept)
    if not holders:
        dataset.RescaleType = "US"  # unspecified
