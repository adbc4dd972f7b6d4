"""Fits a picture to an output format, with a warning for each thing that is lost."""

from dataclasses import replace

import numpy as np

from imrestore.errors import RestoreError, warn
from imrestore.image.arrays import Array
from imrestore.image.pixels import from_unit, to_unit
from imrestore.io.base.format import Format
from imrestore.io.formats import FOR_ARRAYS, FOR_EVERYTHING, FOR_PICTURES
from imrestore.io.metadata import exif, xmp
from imrestore.io.picture import Picture

DEPTHS = {"8": "uint8", "16": "uint16", "32": "float32", "64": "float64"}
METADATA = {"icc": "ICC profile", "exif": "EXIF data", "xmp": "XMP data", "dpi": "resolution"}
METADATA["iptc"] = "IPTC captions"


def sample_type(picture: Picture, format: Format, depth: str | None, factor: int = 1) -> np.dtype:
    """Returns the type of the output's samples. Raises if the format cannot hold the picture."""
    name = format.name
    way_out = f"write {FOR_EVERYTHING}"
    own = picture.pixels.dtype.newbyteorder("=")
    own = np.dtype(np.uint8) if own.kind == "b" else own
    format.check_holds(picture)
    if picture.format:
        picture.format.check_convertible(picture, format)
    if "stack" not in format.holds:
        if picture.planes > 1 or picture.colours not in (1, 3, 4 * picture.cmyk):
            raise RestoreError(f"{name} cannot hold a stack of planes; {way_out} or {FOR_ARRAYS}")
        if factor * max(picture.size("Y"), picture.size("X")) > format.longest_side:
            raise RestoreError(f"{name} cannot hold a side past {format.longest_side}; {way_out}")
    if depth:
        if format.types and DEPTHS[depth] not in format.types:
            raise RestoreError(f"{name} cannot hold --depth {depth}; {way_out}")
        return np.dtype(DEPTHS[depth])
    if format.bare:
        return np.result_type(own, np.float32)
    if picture.rescale and picture.format != format and (format.physical or not format.types):
        own = np.result_type(own, np.float32)  # the slope does not go along
    if not format.types or own.name in format.types or (picture.format == format and own == "u1"):
        return own
    if format.physical and (wider := [name for name in format.types if np.can_cast(own, name)]):
        return np.dtype(wider[0])
    chosen = np.dtype(format.types[0] if own.itemsize == 1 else format.types[-1])
    warn(f"{name} holds {8 * chosen.itemsize}-bit samples, not {own.name}; {way_out} to keep them")
    return chosen


def up_to_date(picture: Picture) -> Picture:
    """Returns the picture with EXIF and XMP that describe its present pixels, and point to nothing
    that has gone.
    """
    if packet := picture.xmp:
        packet = xmp.resized(packet, picture.size("Y"), picture.size("X"), picture.zoom)
        packet = packet if picture.native.get("trailer") else xmp.without(packet, xmp.ATTACHMENTS)
        packet = packet if picture.native.get("extended") else xmp.without(packet, xmp.EXTENSION)
    return replace(picture, exif=exif.updated(picture), xmp=packet)


def fitted(picture: Picture, format: Format) -> Picture:
    """Returns the picture reduced to what the format holds, and warns of each loss."""
    holds = format.holds
    name = format.name
    had_alpha = picture.extra > 0
    least, most = format.resolutions
    if picture.dpi and "dpi" in holds and not least <= min(picture.dpi) <= max(picture.dpi) <= most:
        warn(f"{name} cannot hold a resolution of {max(picture.dpi):.6g} dpi, which is left out")
        picture = replace(picture, dpi=None)
    lost = [text for key, text in METADATA.items() if getattr(picture, key) and key not in holds]
    if picture.physical and picture.format != format and picture.voxel and "voxel" not in holds:
        lost.append("voxel size")
    lost += picture.format.losses(picture, format) if picture.format else []
    if not picture.format:
        picture = replace(picture, native={})
    elif picture.format != format:
        picture = picture.format.exported(picture, format)
    if "stack" not in holds:
        pixels = np.asarray(picture.pixels)
        pixels = np.moveaxis(pixels, picture.axes.index("S"), -1) if "S" in picture.axes else pixels
        pixels = pixels.reshape(picture.size("Y"), picture.size("X"), -1)
        picture = replace(picture, pixels=pixels, axes="YXS")
        if picture.cmyk and "cmyk" not in holds:
            from imrestore.io.base.pillow import cmyk_to_rgb

            lost.append("CMYK inks (converted to RGB)")
            picture = cmyk_to_rgb(replace(picture, pixels=from_unit(to_unit(pixels), np.uint8)))
        if picture.extra > (kept := int("alpha" in holds)):
            lost.append("further extra channels" if kept else "alpha channel")
            picture = replace(picture, pixels=_without_extras(picture, kept), extra=kept)
        if picture.size("S") == 1:
            picture = replace(picture, pixels=picture.pixels[..., 0], axes="YX")
    if lost:
        own = picture.format
        unheld = not own or own == format or (had_alpha and "alpha" not in own.holds)
        better = FOR_PICTURES if unheld else own.entry.written_as or own.entry.suffix
        warn(f"{name} output loses its {', '.join(lost)}; write {better} to keep all")
    if picture.left_out:
        warn(f"the output leaves out its {', '.join(dict.fromkeys(picture.left_out))}")
    following = [fitted(page, format) for page in picture.following]
    return replace(up_to_date(picture), following=following)


def times_alpha(pixels: Array, colours: int, power: int) -> Array:
    """Returns the pixels with their colours multiplied (power 1) or divided (−1) by alpha."""
    unit = to_unit(pixels, np.float64).copy()
    alpha = unit[..., colours : colours + 1]
    unit[..., :colours] *= np.power(alpha, power, out=np.zeros_like(alpha), where=alpha != 0)
    return from_unit(unit, pixels.dtype)


def _without_extras(picture: Picture, kept: int) -> Array:
    """Returns the colours and `kept` extra channels. Without alpha, what was transparent becomes
    white, and not the colour that it hid.
    """
    pixels, colours = np.asarray(picture.pixels), picture.colours
    clear = pixels[..., colours : colours + 1] == 0
    if kept or clear.all():
        return pixels[..., : colours + kept]
    paper = from_unit(np.full(1, float(not picture.cmyk)), pixels.dtype)
    return np.where(clear, paper, pixels[..., :colours])
