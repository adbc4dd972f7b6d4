"""Decodes DICOM's pixels."""

from typing import Any

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array

RLE_EXPANDS = 64  # times, at most


def decoded(dataset: Any) -> Array:
    """Returns the stored values, or those of their look-up table. Colour is RGB."""
    from pydicom import pixels, uid

    syntax, count = dataset.file_meta.TransferSyntaxUID, int(dataset.get("NumberOfFrames") or 1)
    size = count * dataset.Rows * dataset.Columns * dataset.BitsAllocated // 8
    if syntax == uid.RLELossless and size > RLE_EXPANDS * len(dataset.PixelData):
        raise ValueError("some of its pixels are missing")
    try:
        stored = pixels.pixel_array(dataset)
    except (RuntimeError, NotImplementedError):  # pydicom has no plugin for it
        stored = _by_imagecodecs(dataset)
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        for table in () if syntax.is_little_endian else dataset:  # pydicom reads them as little
            if (
                table.keyword.endswith("PaletteColorLookupTableData")
                and "Segm" not in table.keyword
            ):
                table.value = np.frombuffer(table.value, ">u2").astype("<u2").tobytes()
        return pixels.apply_color_lut(stored, dataset)[..., :3]
    if dataset.get("ModalityLUTSequence"):
        return pixels.apply_modality_lut(stored, dataset)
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
