"""Photoshop's resources, in which JPEG and TIFF keep IPTC captions, paths and more."""

import struct
from collections.abc import Iterator

IPTC = 0x0404
# The resolution and two kinds of thumbnail, which the file has elsewhere or does not need.
DERIVED = (0x03ED, 0x0409, 0x040C)


def resources(data: bytes) -> Iterator[tuple[int | None, bytes, bytes]]:
    """Yields each resource's number, content and whole bytes. What cannot be parsed comes last."""
    at = 0
    while data.startswith(b"8BIM", at) and len(data) >= at + 12:
        number, name = struct.unpack_from(">HB", data, at + 4)
        start = at + 12 + name // 2 * 2
        size = int.from_bytes(data[start - 4 : start])
        end = start + size + size % 2
        yield number, data[start : start + size], data[at:end]
        at = end
    yield None, b"", data[at:]


def split(data: bytes) -> tuple[bytes | None, bytes]:
    """Returns the IPTC record, and the other resources that stay true of a restored picture."""
    found = list(resources(data))
    iptc = next((content for number, content, _ in found if number == IPTC), None)
    return iptc, b"".join(whole for n, _, whole in found if n not in (IPTC, *DERIVED))


def joined(iptc: bytes | None, others: bytes) -> bytes:
    if not iptc:
        return others
    return struct.pack(">4sHHI", b"8BIM", IPTC, 0, len(iptc)) + iptc + bytes(len(iptc) % 2) + others
