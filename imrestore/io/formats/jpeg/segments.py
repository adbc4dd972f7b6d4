"""The marked segments that a JPEG is made of."""

import re
import struct
from collections.abc import Iterator

APP0, APP1, APP2, APP11, APP13, APP15 = 224, 225, 226, 235, 237, 239
END, TABLES, COMMENT = 217, 219, 254
FRAMES = (192, 193, 194, 201, 202)  # the headers that give the size, for each kind of coding
# A table is stored along its antidiagonals, which run upwards and downwards in turn.
ZIGZAG = sorted(range(64), key=lambda i: (i // 8 + i % 8, i if (i // 8 + i % 8) % 2 else -i))
MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")


def segments(data: bytes) -> Iterator[tuple[int, int, int]]:
    """Yields the code, start and end of each segment, up to the end of the first picture."""
    at = 2
    while marker := MARKER.search(data, at):
        code, at = marker[0][1], marker.end()
        if code == END:
            yield code, marker.start(), at
            return
        at += int.from_bytes(data[at : at + 2])
        yield code, marker.start(), at


def segment(code: int, body: bytes) -> bytes:
    return struct.pack(">BBH", 255, code, len(body) + 2) + body


def with_size(data: bytes, rows: int, columns: int) -> bytes:
    """Returns the file with another size in its header, and the same coded blocks."""
    at = next(start for code, start, _ in segments(data) if code in FRAMES) + 5
    return data[:at] + struct.pack(">HH", rows, columns) + data[at + 4 :]


def with_table(data: bytes, number: int, steps: list[int]) -> bytes:
    """Returns the file with other steps, given row by row, in one of its quantisation tables."""
    edited = bytearray(data)
    for code, start, end in segments(data):
        at = start + 4
        while code == TABLES and at < end:
            is_wide, found = divmod(data[at], 16)
            size = 128 if is_wide else 64
            if found == number:
                layout = ">64H" if is_wide else "64B"
                edited[at + 1 : at + 1 + size] = struct.pack(layout, *(steps[i] for i in ZIGZAG))
            at += 1 + size
    return bytes(edited)
