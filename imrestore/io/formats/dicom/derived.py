"""Builds the data set of a result."""

import copy
from typing import Any

from imrestore.image.arrays import Array
from imrestore.io.formats.dicom.attributes import PIXELS, decimal
from imrestore.io.formats.dicom.values import MAPPINGS, Line, put_line, put_unit
from imrestore.io.picture import Picture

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
    "ModalityLUTSequence",  # it has been applied
    "DigitalSignaturesSequence",
)
# A secondary capture must have these, though they may be empty.
BLANKS = (
    "PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber "
    "ReferringPhysicianName SeriesNumber InstanceNumber PatientOrientation"
)


def derived(old: Any) -> Any:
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


def derived_type(old: Any, enhanced: bool) -> list[str]:
    """An enhanced image must stay PRIMARY."""
    rest = [] if old is None or isinstance(old, str) else list(old)[2:]
    return ["DERIVED", "PRIMARY" if enhanced else "SECONDARY", *rest]


def captured(picture: Picture, stack: bool, values: Array) -> Any:
    """A secondary capture, which is DICOM's form for an image from elsewhere."""
    from pydicom import Dataset, uid

    dataset = Dataset()
    for key in BLANKS.split():
        setattr(dataset, key, None)
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    if stack:
        as_frames(dataset, values)
    dataset.StudyInstanceUID, dataset.Modality, dataset.ConversionType = (
        uid.generate_uid(),
        "OT",
        "WSD",
    )
    dataset.PhotometricInterpretation = "MONOCHROME2"
    if {"Y", "X"} <= picture.voxel.keys():
        dataset.PixelSpacing = [decimal(picture.voxel[axis] / 1e3) for axis in "YX"]
    if "Z" in picture.voxel:
        dataset.SpacingBetweenSlices = decimal(picture.voxel["Z"] / 1e3)
    return dataset


def as_frames(dataset: Any, values: Array) -> None:
    """Makes it a secondary capture of several frames, with all that one must have."""
    from pydicom import uid
    from pydicom.tag import Tag

    grey = values.ndim == 3
    kind = "Grayscale" + ("Byte", "Word")[values.itemsize > 1] if grey else "TrueColor"
    dataset.SOPClassUID = getattr(uid, f"MultiFrame{kind}SecondaryCaptureImageStorage")
    dataset.NumberOfFrames, dataset.FrameIncrementPointer = len(values), Tag("PageNumberVector")
    dataset.PageNumberVector = list(range(1, len(values) + 1))
    dataset.BurnedInAnnotation = dataset.get("BurnedInAnnotation") or "NO"
    dataset.ConversionType = "WSD"
    if grey and dataset.get("PhotometricInterpretation") != "MONOCHROME1":
        dataset.PresentationLUTShape = "IDENTITY"
    dataset.pop("BitsStored", None)  # all of them
    if grey:
        dataset.RescaleSlope = dataset.get("RescaleSlope") or 1
        dataset.RescaleIntercept = dataset.get("RescaleIntercept") or 0
        put_unit(dataset)


def joined(slices: list[Any], values: Array, line: Line | None) -> Any:
    """Returns one data set for those of a series, with each one's place and real-world values."""
    from pydicom import Dataset

    def group(sequence: str, source: Any, *keys: str) -> dict[str, Any]:
        item: Any = Dataset()
        item.update({key: source.get(key) for key in keys if key in source})
        return {sequence: [item]}

    def groups(*each: dict[str, Any]) -> Any:
        item: Any = Dataset()
        for one in each:
            item.update(one)
        return item

    parts = [derived(old) for old in slices]
    if line:
        for part in parts:
            put_line(part, line, values)
    dataset = copy.deepcopy(parts[0])
    as_frames(dataset, values)
    dataset.SourceImageSequence = [s for part in parts for s in part.get("SourceImageSequence", ())]
    shared = groups(
        group("PlaneOrientationSequence", dataset, "ImageOrientationPatient"),
        group("PixelMeasuresSequence", dataset, "PixelSpacing", "SliceThickness"),
    )
    dataset.SharedFunctionalGroupsSequence = [shared]
    dataset.PerFrameFunctionalGroupsSequence = [
        groups(
            group("PlanePositionSequence", part, "ImagePositionPatient"),
            {MAPPINGS: part.get(MAPPINGS)} if MAPPINGS in part else {},
        )
        for part in parts
    ]
    for key in ("ImagePositionPatient", "ImageOrientationPatient", "SliceLocation", MAPPINGS):
        dataset.pop(key, None)
    return dataset


def put_pixels(dataset: Any, values: Array, colour: bool) -> None:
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
