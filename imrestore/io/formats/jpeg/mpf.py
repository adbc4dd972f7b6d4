"""The index of the pictures that follow a JPEG's first, such as a gain map (CIPA DC-007)."""

import io
from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array
from imrestore.io.metadata import exif, ifd

PREFIX = b"MPF\0"
ENTRIES = 0xB002
PREVIEW = 1  # the class of picture, in the second byte of an entry's attributes


class Index(NamedTuple):
    """An offset counts from the start of `block`, and the first picture's is zero."""

    block: bytes
    at: int  # where the entries are in the block
    entries: Array  # a row for each picture: attributes, size, offset and dependants
    remainder: int  # bytes from the start of the block to the end of the first picture

    @classmethod
    def read(cls, block: bytes, remainder: int, trailer: int) -> "Index":
        """Raises ValueError unless all further pictures lie in a trailer of so many bytes."""
        if len(block) < 8 or block[:4] not in exif.HEADERS:
            raise ValueError("not an index of pictures")
        layout = ifd.Layout(exif.HEADERS[block[:4]])
        fields, _ = ifd.read(io.BytesIO(block), layout.offset.unpack_from(block, 4)[0], layout)
        if ENTRIES not in fields:
            raise ValueError("it lists no pictures")
        field = fields[ENTRIES]
        entries = np.frombuffer(field.values.tobytes(), layout.order + "u4").reshape(-1, 4)
        index = cls(block, field.at, entries, remainder)
        if any(start < 0 or stop > trailer for start, stop in index.spans):
            raise ValueError("a picture lies outside the file")
        return index

    @property
    def spans(self) -> list[tuple[int, int]]:
        """Where each further picture starts and stops in the trailer."""
        further = self.entries[1:, 1:3].tolist()
        return [(at - self.remainder, at - self.remainder + size) for size, at in further]

    @property
    def only_previews(self) -> bool:
        return bool(np.all(self.entries[1:, 0] >> 16 & 255 == PREVIEW))

    def updated(self, size: int, remainder: int) -> bytes:
        """Returns the block for a first picture of this size, which the same trailer follows."""
        entries = self.entries.astype(np.int64)
        entries[0, 1] = size
        entries[1:, 2] += remainder - self.remainder
        table = entries.astype(self.entries.dtype).tobytes()
        return self.block[: self.at] + table + self.block[self.at + len(table) :]
