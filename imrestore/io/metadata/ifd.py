"""The directories of tagged fields that TIFF and EXIF share. Values keep their exact bytes."""

import struct
from collections.abc import Container, Mapping
from typing import IO, Any, NamedTuple

import numpy as np

from imrestore.image.arrays import Array

ASCII, SHORT, LONG, RATIONAL, LONG8 = 2, 3, 4, 5, 16
TYPES = {
    kind: dtype
    for dtype, kinds in {
        "u1": (1, 2, 7, 129),
        "u2": (3,),
        "u4": (4, 5, 13),
        "u8": (16, 18),
        "i1": (6,),
        "i2": (8,),
        "i4": (9, 10),
        "i8": (17,),
        "f4": (11,),
        "f8": (12,),
    }.items()
    for kind in kinds
}
FRACTIONS = (5, 10)
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965
LINKS = {0: (EXIF, GPS), EXIF: (INTEROPERABILITY,)}  # from each directory to others


class Field(NamedTuple):
    kind: int
    values: Array  # a fraction takes two
    entry: int = 0  # where it was found
    at: int = 0  # where its values were
    linked: "dict[int, Field] | None" = None  # the directory that it points to

    @property
    def length(self) -> int:
        return self.values.size // (1 + (self.kind in FRACTIONS))

    def as_extra(self, tag: int, order: str) -> tuple[Any, ...]:
        """Describes the tag for tifffile, which would count a fraction's bytes as two."""
        values = self.values.tolist() if self.kind in FRACTIONS else self.stored(order)
        return tag, self.kind, self.length, values, True

    def stored(self, order: str) -> bytes:
        return self.values.astype(order + TYPES[self.kind]).tobytes()


Directory = dict[int, Field]


class Layout(NamedTuple):
    order: str
    big: bool = False

    @property
    def tally(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))


def read(
    file: IO[bytes], at: int, layout: Layout, skipped: Container[int] = (), name: int = 0
) -> tuple[Directory, int]:
    """Returns a directory with those that it links to, and where its link to the next one is.

    Raises ValueError if it is not within the file. Single fields that are not are left out.
    """
    end = budget = file.seek(0, 2)

    def fetch(start: int, size: int) -> bytes:
        if not 0 < start <= end - size:
            raise ValueError("a directory of tags lies outside the file")
        file.seek(start)
        return file.read(size)

    (count,) = layout.tally.unpack(fetch(at, layout.tally.size))
    first, step, fields = at + layout.tally.size, layout.entry.size, Directory()
    entries = layout.entry.iter_unpack(fetch(first, count * step))
    for number, (tag, kind, length, inline) in enumerate(entries):
        if kind not in TYPES or tag in skipped or tag in fields:
            continue
        dtype, entry = np.dtype(layout.order + TYPES[kind]), first + number * step
        size = length * dtype.itemsize * (1 + (kind in FRACTIONS))
        start = entry + step - len(inline)
        start = start if size <= len(inline) else layout.offset.unpack(inline)[0]
        if not size or not 0 < start <= end - size or size > budget:
            continue
        budget -= size  # fields that overlap could claim the file's size many times over
        field = Field(kind, np.frombuffer(fetch(start, size), dtype), entry, start)
        if tag in LINKS.get(name, ()):
            if dtype.kind != "u":
                continue
            try:
                field = field._replace(linked=read(file, int(field.values[0]), layout, (), tag)[0])
            except ValueError:
                continue
        fields[tag] = field
    return fields, first + count * step


def packed(fields: Mapping[int, Field], at: int, layout: Layout) -> bytes:
    """Returns the bytes of a directory and its values, to be placed at this even offset."""
    word, head, tail = layout.offset, layout.tally.pack(len(fields)), b""
    beyond = at + len(head) + len(fields) * layout.entry.size + word.size
    for tag, field in sorted(fields.items()):
        here = beyond + len(tail)
        if field.linked is not None:
            head += link(tag, here, layout)
            tail += packed(field.linked, here, layout)
            continue
        data = field.stored(layout.order)
        if len(data) > word.size:
            tail, data = tail + data + bytes(len(data) % 2), word.pack(here)
        head += layout.entry.pack(tag, field.kind, field.length, data)
    return head + bytes(word.size) + tail


def link(tag: int, value: int, layout: Layout) -> bytes:
    """Returns an entry that holds one offset, or any other whole number."""
    return layout.entry.pack(tag, LONG8 if layout.big else LONG, 1, layout.offset.pack(value))
