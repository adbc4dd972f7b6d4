"""The opcodes of a DNG: corrections that a developer has to make, and that LibRaw does not."""

import struct
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array

WARPS = (1, 2, 14)  # of a lens's distortion
VIGNETTE, BAD_PIXELS, POLYNOMIAL, GAIN_MAP = 3, (4, 5), 8, 9
NAMES = {
    1: "WarpRectilinear",
    2: "WarpFisheye",
    3: "FixVignetteRadial",
    6: "TrimBounds",
    7: "MapTable",
    8: "MapPolynomial",
    9: "GainMap",
    10: "DeltaPerRow",
    11: "DeltaPerColumn",
    12: "ScalePerRow",
    13: "ScalePerColumn",
    14: "WarpRectilinear2",
}
HEADER = struct.Struct(">4I")
GAIN_MAP_HEADER = struct.Struct(">10I4dI")

# Gives the gains at rows and columns whose places are fractions of the picture's sides. They
# broadcast to (colour, row, column).
Shading = Callable[[Array, Array], Array]


class Opcode(NamedTuple):
    kind: int
    version: int
    flags: int
    parameters: bytes

    @property
    def optional(self) -> bool:
        return bool(self.flags & 1)

    @property
    def name(self) -> str:
        return NAMES.get(self.kind, f"number {self.kind}")


def parsed(data: bytes) -> Iterator[Opcode]:
    at = 4
    for _ in range(int.from_bytes(data[:4])):
        kind, version, flags, size = HEADER.unpack_from(data, at)
        at += HEADER.size + size
        yield Opcode(kind, version, flags, data[at - size : at])


def packed(opcodes: Sequence[Opcode]) -> bytes:
    parts = (HEADER.pack(*each[:3], len(each.parameters)) + each.parameters for each in opcodes)
    return len(opcodes).to_bytes(4) + b"".join(parts)


def vignette(opcode: Opcode, height: int, width: int) -> Shading:
    """The gain is 1 + k₀r² + … + k₄r¹⁰, where r is 1 at the corner farthest from the centre."""
    *terms, x, y = struct.unpack(">7d", opcode.parameters)
    farthest = (max(y, 1 - y) * height) ** 2 + (max(x, 1 - x) * width) ** 2

    def gains(rows: Array, columns: Array) -> Array:
        squares = ((rows[:, None] - y) * height) ** 2 + ((columns - x) * width) ** 2
        return np.polyval([*terms[::-1], 1], squares / farthest)

    return gains


def gain_map(opcode: Opcode, height: int, width: int, pattern: str | None) -> Shading:
    """The gains are interpolated from a grid. `pattern` is given for a map of a Bayer mosaic."""
    header = GAIN_MAP_HEADER.unpack_from(opcode.parameters)
    top, left, bottom, right, plane, planes, row_pitch, column_pitch = header[:8]
    points, spacing, origin, layers = header[8:10], header[10:12], header[12:14], header[14]
    grid = np.frombuffer(opcode.parameters, ">f4", offset=GAIN_MAP_HEADER.size)
    grid = grid.reshape(*points, layers)
    if not {row_pitch, column_pitch} <= ({1, 2} if pattern else {1}):
        raise NotImplementedError("its GainMap skips rows or columns")

    # How much of each colour the map covers. One that covers half of the greens counts half.
    shares = [float(plane <= colour < plane + planes) for colour in range(3)]
    if pattern:
        sites = np.reshape(list(pattern), (2, 2))
        covered = sites[top % row_pitch :: row_pitch, left % column_pitch :: column_pitch]
        shares = [np.count_nonzero(covered == name) / pattern.count(name) for name in "RGB"]

    def gains(rows: Array, columns: Array) -> Array:
        down, across = map(_weights, (rows, columns), origin, spacing, points)
        result = np.ones((3, len(rows), len(columns)), np.float32)
        inside = np.outer(
            _within(rows * height, top, bottom, row_pitch),
            _within(columns * width, left, right, column_pitch),
        )
        for colour in np.flatnonzero(shares):
            layer = grid[..., min(colour, layers - 1)] ** shares[colour]
            np.copyto(result[colour], down @ layer @ across.T, where=inside)
        return result

    return gains


def _weights(places: Array, origin: float, spacing: float, points: int) -> Array:
    """Returns the matrix that interpolates a line of the grid. Beyond its ends it is constant."""
    indices = np.clip((places - origin) / (spacing or 1), 0, points - 1)
    return np.maximum(1 - abs(indices[:, None] - np.arange(points)), 0).astype(np.float32)


def _within(places: Array, start: int, stop: int, pitch: int) -> Array:
    """An area of a mosaic's sites takes in the whole cells that they lie in."""
    return (places >= start - start % pitch) & (places <= stop + -stop % pitch)
