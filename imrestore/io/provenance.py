"""What kind of device made a picture, by its file's format, type, axes and tags.

The pixels' look plays no part: a star field can pass for radar, and cells for a blurred photograph.
"""

import re

from imrestore.image.origin import Speckled, holds_measurements
from imrestore.io.metadata import exif, ifd
from imrestore.io.picture import Picture

GEOTIFF_KEYS = 34735
SCANNING = (150, 12800)  # dots per inch. Programs write 72 or 96 when they know none.
ULTRASOUND = ("US", "IVUS")  # DICOM's modalities
RADAR = re.compile(rb"Sentinel-1|RADARSAT|TerraSAR|TanDEM-X|PALSAR|ICEYE|SkyMed", re.IGNORECASE)


def is_measurement(picture: Picture) -> bool:
    """Whether its values are an instrument's data. Otherwise it is a photograph or a scan."""
    if _has_an_instruments_tags(picture):
        return True
    if _has_a_photographs_tags(picture):
        return False
    if picture.colours == 1 and picture.format and picture.format.name == "TIFF":
        return picture.pixels.dtype != bool  # instruments write plain grey TIFF, in 8 bits too
    plane = (picture.colours, picture.size("Y"), picture.size("X"))
    return holds_measurements(plane, picture.pixels.dtype)


def speckle_of(picture: Picture) -> Speckled | None:
    """The kind of instrument, if the file names one whose pictures have speckle."""
    if picture.modality in ULTRASOUND:
        return "ultrasound"
    texts = (picture.native.get(key) for key in ("software", "description"))
    return "radar" if any(isinstance(t, bytes) and RADAR.search(t) for t in texts) else None


def _has_an_instruments_tags(picture: Picture) -> bool:
    native = picture.native
    from_a_microscope = "ome" in native or "imagej" in native
    on_a_map = GEOTIFF_KEYS in native.get("tags", {})
    stacked = picture.size("Z") > 1 or picture.size("C") > 1
    return picture.physical or from_a_microscope or on_a_map or stacked or bool(speckle_of(picture))


def _has_a_photographs_tags(picture: Picture) -> bool:
    block = exif.parsed(picture.exif)
    from_a_camera = bool(picture.sensor or (block and ifd.EXIF in block.main))
    scanned = bool(picture.dpi and SCANNING[0] <= round(min(picture.dpi)) <= SCANNING[1])
    return from_a_camera or scanned or bool(picture.icc)
