"""The header of a JPEG XL codestream, of which imagecodecs tells nothing.

Its fields are packed from the lowest bit of each byte upwards, and most groups of them begin with
a flag that says "all default".
"""

from collections.abc import Mapping
from dataclasses import dataclass

from imrestore.io.formats.jpegxl import colour
from imrestore.io.formats.jpegxl.colour import PRIMARIES, WHITES, Points, Space
from imrestore.io.picture import check_still

# A number is two bits that choose one of four forms, each a count of further bits and an offset.
Forms = tuple[tuple[int, int], ...]
SIDE = ((9, 1), (13, 1), (18, 1), (30, 1))
PREVIEW_SIDE = ((6, 1), (8, 65), (10, 321), (12, 1345))
PREVIEW_EIGHTHS = ((0, 16), (0, 32), (5, 1), (9, 33))
INTEGER_BITS = ((0, 8), (0, 10), (0, 12), (6, 1))
FLOAT_BITS = ((0, 32), (0, 16), (0, 24), (6, 1))
CHANNELS = ((0, 0), (0, 1), (4, 2), (12, 1))
SUBSAMPLING = ((0, 0), (0, 3), (0, 4), (3, 1))
NAME_LENGTH = ((0, 0), (4, 0), (5, 16), (10, 48))
CODE = ((0, 0), (0, 1), (4, 2), (6, 18))
COORDINATE = ((19, 0), (19, 1 << 19), (20, 1 << 20), (21, 1 << 21))

SIGNATURE = b"\xff\n"
LONGEST = 2048  # bytes, with the longest name that alpha can have
RATIOS = ((1, 1), (6, 5), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))  # of width to height
ALPHA, RGB, GREY, CUSTOM, RELATIVE_INTENT = 0, 0, 1, 2, 1
TONE_MAPPING_BITS = 49
CURVES = (colour.BT709, colour.LINEAR, colour.SRGB, colour.PQ, colour.DCI, colour.HLG)


@dataclass
class Header:
    shape: tuple[int, int]  # as stored
    orientation: int = 1
    bits: int = 8
    premultiplied: bool = False
    xyb: bool = True  # lossy pixels are stored in XYB, and not in their own colour space
    grey: bool = False
    space: Space | None = None  # None if an ICC profile follows, which is entropy coded


class _Reader:
    def __init__(self, stream: bytes) -> None:
        if not stream.startswith(SIGNATURE):
            raise ValueError("it has no codestream")
        self._data, self.at = stream[:LONGEST], 8 * len(SIGNATURE)
        self._value = int.from_bytes(self._data, "little")

    def bits(self, count: int = 1) -> int:
        start, self.at = self.at, self.at + count
        if self.at > 8 * len(self._data):
            raise ValueError("it ends too soon")
        return self._value >> start & (1 << count) - 1

    def number(self, forms: Forms) -> int:
        count, offset = forms[self.bits(2)]
        return self.bits(count) + offset

    def size(self, preview: bool = False) -> tuple[int, int]:
        in_eighths = self.bits()

        def side() -> int:
            if not in_eighths:
                return self.number(PREVIEW_SIDE if preview else SIDE)
            return 8 * (self.number(PREVIEW_EIGHTHS) if preview else self.bits(5) + 1)

        rows, ratio = side(), self.bits(3)
        return rows, rows * RATIOS[ratio - 1][0] // RATIOS[ratio - 1][1] if ratio else side()

    def depth(self) -> int:
        if not self.bits():
            return self.number(INTEGER_BITS)
        bits, _exponent = self.number(FLOAT_BITS), self.bits(4)
        return bits

    def samples(self) -> tuple[int, bool, bool]:
        """Returns the depth, whether alpha is premultiplied, and whether colours are XYB."""
        bits, _fits_16_bits, extra = self.depth(), self.bits(), self.number(CHANNELS)
        described = extra and not self.bits()
        if extra > 1 or (described and self.number(CODE) != ALPHA):
            raise NotImplementedError("it has channels besides colour and alpha")
        if described:
            self.depth()
            self.number(SUBSAMPLING)
            self.bits(8 * self.number(NAME_LENGTH))
        return bits, bool(described and self.bits()), bool(self.bits())

    def colours(self) -> tuple[bool, Space | None]:
        """Returns whether the picture is grey, and its space unless it has an ICC profile."""
        if self.bits():
            return False, Space()
        has_profile, kind = self.bits(), self.number(CODE)
        if kind not in (RGB, GREY):
            raise NotImplementedError("its colours are neither RGB nor grey")
        if has_profile:
            return kind == GREY, None
        space = Space(self._points(WHITES), PRIMARIES[1] if kind else self._points(PRIMARIES))
        if self.bits():
            space = space._replace(curve=None, gamma=1e7 / max(self.bits(24), 1))
        elif (curve := self.number(CODE)) in CURVES:
            space = space._replace(curve=curve)
        else:
            raise NotImplementedError("its transfer curve is unknown")
        self.number(CODE)  # the rendering intent
        return kind == GREY, space

    def _points(self, named: Mapping[int, Points]) -> Points:
        if (code := self.number(CODE)) in named:
            return named[code]
        if code != CUSTOM:
            raise ValueError("its colour space is not valid")
        packed = [self.number(COORDINATE) for _ in named[1]]
        return tuple((~(n >> 1) if n & 1 else n >> 1) / 1e6 for n in packed)


class _Writer:
    def __init__(self) -> None:
        self._value = self._count = 0

    def __bytes__(self) -> bytes:
        return self._value.to_bytes(-(-self._count // 8), "little")

    def bits(self, value: int, count: int = 1) -> None:
        self._value |= value << self._count
        self._count += count

    def copy(self, stream: bytes, start: int, end: int) -> None:
        self.bits(int.from_bytes(stream[:LONGEST], "little") % (1 << end) >> start, end - start)

    def number(self, value: int, forms: Forms) -> None:
        form = next(i for i, (n, offset) in enumerate(forms) if 0 <= value - offset < 1 << n)
        self.bits(form, 2)
        self.bits(value - forms[form][1], forms[form][0])

    def colours(self, grey: bool, space: Space) -> None:
        self.bits(0, 2)  # neither the default nor an ICC profile
        self.number(GREY if grey else RGB, CODE)
        self._points(space.white, WHITES)
        if not grey:
            self._points(space.primaries, PRIMARIES)
        self.bits(space.curve is None)
        if space.curve is None:
            self.bits(round(1e7 / space.gamma), 24)
        else:
            self.number(space.curve, CODE)
        self.number(RELATIVE_INTENT, CODE)

    def _points(self, points: Points, named: Mapping[int, Points]) -> None:
        code = next((code for code, known in named.items() if known == points), CUSTOM)
        self.number(code, CODE)
        for n in (round(1e6 * value) for value in points if code == CUSTOM):
            self.number(2 * n if n >= 0 else ~(2 * n), COORDINATE)


def read_header(stream: bytes) -> Header:
    """Returns what the header says. Raises for what imagecodecs would drop without a word."""
    reader = _Reader(stream)
    header = Header(reader.size(), space=Space())
    if reader.bits():
        return header
    if has_more := reader.bits():
        header.orientation = reader.bits(3) + 1
        for preview in (False, True):  # the size at which to show it, and that of its preview
            if reader.bits():
                reader.size(preview)
        check_still(frames=1 + reader.bits())
    header.bits, header.premultiplied, header.xyb = reader.samples()
    header.grey, header.space = reader.colours()
    if header.space and has_more and not reader.bits():
        header.space = header.space._replace(tone_mapping=reader.bits(TONE_MAPPING_BITS))
    return header


def relabelled(stream: bytes, space: Space) -> bytes:
    """Returns a codestream from imagecodecs' encoder, with this colour space in its header."""
    if read_header(stream).space == space:
        return stream
    reader, writer = _Reader(stream), _Writer()
    reader.size()
    writer.copy(stream, 0, reader.at)
    plain, start = reader.bits(2) == 0, reader.at  # no orientation, preview or animation
    reader.samples()
    end, (grey, _) = reader.at, reader.colours()
    ending = 0b100, 3  # no extensions, and the default transforms
    if not plain or reader.bits(ending[1]) != ending[0]:
        raise NotImplementedError("the encoder wrote an unexpected header")

    writer.bits(0b10, 8)  # further fields follow, of which all but the tone mapping are unset
    writer.copy(stream, start, end)
    writer.colours(grey, space)
    writer.bits(not space.tone_mapping)
    writer.bits(space.tone_mapping, TONE_MAPPING_BITS if space.tone_mapping else 0)
    writer.bits(*ending)
    return bytes(writer) + stream[-(-reader.at // 8) :]  # the frame starts on a whole byte
