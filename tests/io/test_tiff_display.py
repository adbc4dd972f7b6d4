"""What a TIFF displays is the same before and after, to a reader written from the specification."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from specimens import displayed, passed_through

WHITE, BLACK, RGB, PALETTE = 0, 1, 2, 3
INFLATE = {1: bytes, 5: imagecodecs.lzw_decode, 8: zlib.decompress}
DEFLATE = {1: bytes, 5: imagecodecs.lzw_encode, 8: zlib.compress}


def write(name, pages, bits, order, planar, photometric, alpha, compression, table, description):
    """Pages are (rows, columns, samples), and each plane is one strip."""
    data, link = bytearray(struct.pack(order + "2sHI", b"II" if order == "<" else b"MM", 42, 0)), 4

    def placed(blob):
        data.extend(bytes(len(data) % 2) + blob)
        return len(data) - len(blob)

    def packed(plane):
        rows = plane.reshape(len(plane), -1)
        if bits in (8, 16, 32):
            return rows.astype(f"{order}u{bits // 8}").tobytes()
        digits = rows[..., None] >> np.arange(bits)[::-1] & 1
        return np.packbits(digits.reshape(len(rows), -1), axis=1).tobytes()

    for number, page in enumerate(pages):
        rows, columns, samples = page.shape
        planes = np.moveaxis(page, 2, 0) if planar else [page]
        strips = [DEFLATE[compression[number]](packed(plane)) for plane in planes]
        tags = {256: [columns], 257: [rows], 258: [bits] * samples, 259: [compression[number]]}
        tags |= {262: [photometric], 273: list(map(placed, strips)), 277: [samples], 278: [rows]}
        tags |= {279: list(map(len, strips)), 284: [1 + planar], 338: [alpha] if alpha else []}
        tags |= {320: list(table.ravel()) if photometric == PALETTE else []}
        tags |= {270: [*description.encode(), 0] if description and not number else []}
        entries = []
        for tag, values in sorted(item for item in tags.items() if item[1]):
            kind, code = {270: (2, "B"), 273: (4, "I")}.get(tag, (3, "H"))
            blob = struct.pack(f"{order}{len(values)}{code}", *values)
            blob = blob if len(blob) <= 4 else struct.pack(order + "I", placed(blob))
            entries.append(struct.pack(order + "HHI4s", tag, kind, len(values), blob))
        at = placed(struct.pack(order + "H", len(entries)) + b"".join(entries) + bytes(4))
        struct.pack_into(order + "I", data, link, at)
        link = len(data) - 4
    Path(name).write_bytes(data)


def shown(name):
    """Each page as RGBA in [0, 1], with the colours multiplied by alpha."""
    data, pages = Path(name).read_bytes(), []
    order = "<" if data.startswith(b"II") else ">"
    (at,) = struct.unpack_from(order + "I", data, 4)
    while at:
        (count,), tags = struct.unpack_from(order + "H", data, at), {}
        for entry in range(at + 2, at + 2 + 12 * count, 12):
            tag, kind, n, start = struct.unpack_from(order + "HHII", data, entry)
            if dtype := {3: np.dtype(order + "u2"), 4: np.dtype(order + "u4")}.get(kind):
                start = start if n * dtype.itemsize > 4 else entry + 8
                tags[tag] = np.frombuffer(data, dtype, n, start).tolist()
        (at,) = struct.unpack_from(order + "I", data, at + 2 + 12 * count)
        (columns,), (rows,), bits, (samples,) = tags[256], tags[257], tags[258][0], tags[277]
        strips = (data[a : a + n] for a, n in zip(tags[273], tags[279], strict=True))
        raw, planes = (
            b"".join(map(INFLATE[tags[259][0]], strips)),
            samples if tags.get(284) == [2] else 1,
        )
        if bits in (8, 16, 32):
            codes = np.frombuffer(raw, f"{order}u{bits // 8}")
        else:
            digits = np.unpackbits(np.frombuffer(raw, "u1").reshape(planes * rows, -1), axis=1)
            digits = digits[:, : columns * samples // planes * bits].reshape(-1, bits)
            codes = digits @ (1 << np.arange(bits)[::-1])
        codes = np.concatenate(codes.reshape(planes, rows, columns, -1), -1)
        unit, (photometric,) = codes / (2**bits - 1), tags[262]
        colour = {WHITE: 1 - unit[..., :1], BLACK: unit[..., :1], RGB: unit[..., :3]}.get(
            photometric
        )
        if photometric == PALETTE:
            colour = np.reshape(tags[320], (3, -1)).T[codes[..., 0]] / 65535
        alpha = unit[..., -1:] if 338 in tags else np.ones((rows, columns, 1))
        colour = colour if tags.get(338) == [1] else colour * alpha
        pages.append(np.dstack([np.broadcast_to(colour, (rows, columns, 3)), alpha]))
    return pages


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(120))
def test_any_layout_displays_the_same(seed, cli):
    rng = np.random.default_rng(seed)

    def one(*choices):
        return choices[rng.integers(len(choices))]

    photometric = one(WHITE, BLACK, RGB, PALETTE)
    bits = (
        one(1, 2, 4, 8) if photometric == PALETTE else one(1, 2, 3, 4, 6, 8, 8, 10, 12, 14, 16, 32)
    )
    alpha = one(0, 0, 2, 1 if photometric in (BLACK, RGB) else 2)
    samples, count = (3 if photometric == RGB else 1) + bool(alpha), one(1, 1, 6)
    axes = one("", "", "ragged", "TZ", "ZC", "CT") if count > 1 else ""
    sizes = [(5 + (axes == "ragged") * i, 7) for i in range(count)]
    pages = [rng.integers(2**bits, size=(*size, samples)) for size in sizes]
    pages = [np.minimum(page, page[..., -1:]) for page in pages] if alpha == 1 else pages
    planar, description = samples > 1 and one(False, True), ""
    compression = [one(1, 5, 8) for _ in pages]
    if len(axes) == 2:
        shape, names = [5, 7], "YX"
        if samples > 1:
            shape, names = ([samples, 5, 7], "SYX") if planar else ([5, 7, samples], "YXS")
        description = f'{{"shape": {[2, 3, *shape]}, "axes": "{axes + names}"}}'
        compression = compression[:1] * count
    table = (
        rng.integers(65536, size=(3, 2 ** min(bits, 8)))
        if one(0, 1)
        else rng.integers(256, size=(3, 2 ** min(bits, 8))) * 257
    )
    write(
        "in.tif",
        pages,
        bits,
        one("<", ">"),
        planar,
        photometric,
        alpha,
        compression,
        table,
        description,
    )
    # Widening rounds to half a level, and so does dividing by alpha.
    before, near = (
        shown("in.tif"),
        1e-9 if bits in (8, 16, 32) else 1.5 / (255 if bits < 8 else 65535),
    )
    passed_through(cli, "in.tif", "out.tif")
    for ours, theirs in zip(shown("out.tif"), before, strict=True):
        assert ours.shape == theirs.shape and np.allclose(ours, theirs, 0, near)
    if description:
        assert tifffile.TiffFile("out.tif").series[0].axes.startswith(axes)
    if count == 1 and bits < 32:
        passed_through(cli, "in.tif", "out.png")
        rgba = displayed("out.png")[0]
        rgba[..., :3] *= rgba[..., 3:]
        assert np.allclose(rgba, before[0], 0, near + (alpha == 1) * 0.5 / 255)


@pytest.mark.parametrize(("photometric", "bits"), [(WHITE, 1), (BLACK, 4), (RGB, 8), (PALETTE, 8)])
def test_libtiff_agrees_with_this_reader(photometric, bits, cli, rng):
    page = rng.integers(2**bits, size=(5, 7, 3 if photometric == RGB else 1))
    table = rng.integers(256, size=(3, 256)) * 257
    write("in.tif", [page], bits, ">", False, photometric, 0, [5], table, "")
    assert np.allclose(np.array(Image.open("in.tif").convert("RGBA")) / 255, shown("in.tif")[0])
