"""Edits of XMP packets. They are made in the text, so that all else keeps its bytes."""

import re
from collections.abc import Callable

# What points to data beside the picture: a gain map, a video, a depth map.
ATTACHMENTS = (
    rb"hdrgm:\w+|HDRGainMap:\w+|G?Container:Directory|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
)
# What holds a picture: a thumbnail, a depth map, or the shot before its background was blurred.
PICTURES = rb"(?:xmp|xap):(?:Thumbnails|PageInfo)|(?:xmpGImg|xapGImg|GImage|GDepth):\w+"
EXTENSION = rb"xmpNote:HasExtendedXMP"
APPLIED_TO = rb"(?s)<mwg-rs:AppliedToDimensions[^<>]*(?:/>|>.{0,999}?</mwg-rs:AppliedToDimensions>)"
NUMBER = rb"(-?\d{1,20}(?:[/.]\d{1,20})?)"
DENSITIES = (rb"tiff:%bResolution", rb"exif:FocalPlane%bResolution")
PANORAMA = (
    rb"GPano:(?:FullPanoWidth|CroppedAreaImageWidth|CroppedAreaLeft)Pixels",
    rb"GPano:(?:FullPanoHeight|CroppedAreaImageHeight|CroppedAreaTop)Pixels",
)


def _changed(packet: bytes, name: bytes, change: Callable[[bytes], bytes]) -> bytes:
    """Returns the packet with a numeric property changed, be it an attribute or an element."""
    start = rb"""(\s(?:%b)\s*=\s*["']|<(?:%b)(?:\s[^<>]*)?(?<!/)>\s*)""" % (name, name)
    return re.sub(start + NUMBER, lambda m: m[1] + change(m[2]), packet)


def turned(packet: bytes, sideways: bool, orientation: int = 1) -> bytes:
    """Returns the packet for a picture that has been turned, and now has this orientation."""
    if sideways:
        names = rb"(tiff:|exif:FocalPlane)([XY])(?=Resolution\b)"
        packet = re.sub(names, lambda m: m[1] + (b"Y" if m[2] == b"X" else b"X"), packet)
    return _changed(packet, b"tiff:Orientation", lambda _: b"%d" % orientation)


def resized(packet: bytes, rows: int, columns: int, zoom: float) -> bytes:
    packet = _changed(packet, b"tiff:ImageWidth|exif:PixelXDimension", lambda _: b"%d" % columns)
    packet = _changed(packet, b"tiff:ImageLength|exif:PixelYDimension", lambda _: b"%d" % rows)

    if zoom == 1:
        return packet

    def applied(found: re.Match[bytes]) -> bytes:  # the size on which face regions were drawn
        part = _changed(found[0], b"stDim:w", lambda _: b"%d" % columns)
        return _changed(part, b"stDim:h", lambda _: b"%d" % rows)

    packet = re.sub(APPLIED_TO, applied, packet)
    packet = _changed(packet, b"|".join(name % b"[XY]" for name in DENSITIES), _times(zoom))
    across, down = PANORAMA
    packet = _changed(packet, across, _times(zoom))
    return _changed(packet, down, _times(rows / max(round(rows / zoom), 1)))


def _times(factor: float) -> Callable[[bytes], bytes]:
    """Returns a change that scales a whole number, or the numerator of a fraction."""

    def scaled(value: bytes) -> bytes:
        top, slash, bottom = value.partition(b"/")
        return b"%.0f%b%b" % (float(top) * factor, slash, bottom)

    return scaled


def without(packet: bytes, names: bytes) -> bytes:
    """Returns the packet without the properties that match this pattern."""
    packet = re.sub(rb"""\s(?:%b)\s*=\s*(?:"[^"<]*"|'[^'<]*')""" % names, b"", packet)
    kept, at, depth = [], 0, 0
    for tag in re.finditer(rb"<(/?)(?:%b)(?:\s[^<>]*?)?(/?)>" % names, packet):
        if not depth:
            kept.append(packet[at : tag.start()])
            at = tag.start()
        depth = max(depth - 1, 0) if tag[1] else depth + (not tag[2])
        at = at if depth else tag.end()
    return b"".join(kept) + packet[at:]
