"""The boxes that AVIF, HEIC, JPEG XL and JPEG 2000 files are made of."""

import struct
from collections.abc import Iterator


def boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yields the kind and the content of each box."""
    at = 0
    while at + 8 <= len(data):
        (size, kind), head = struct.unpack_from(">I4s", data, at), 8
        if size == 1:
            (size,), head = struct.unpack_from(">Q", data, at + 8), 16
        size = size or len(data) - at
        if size < head or at + size > len(data):
            raise ValueError("it ends too soon")
        yield kind, data[at + head : at + size]
        at += size


def box(kind: bytes, *parts: bytes) -> bytes:
    return b"".join([struct.pack(">I4s", 8 + sum(map(len, parts)), kind), *parts])


def inside(data: bytes, kind: bytes) -> bytes:
    """Returns the content of the first box of this kind, which is empty if there is none."""
    return next((content for found, content in boxes(data) if found == kind), b"")
