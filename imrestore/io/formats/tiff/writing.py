"""Writes a picture in the layout that it came in."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from imrestore.errors import warn
from imrestore.image.arrays import Array
from imrestore.io.conversion import times_alpha, up_to_date
from imrestore.io.formats.tiff import imagej, metadata, samples
from imrestore.io.lazy import DiskArray, view
from imrestore.io.picture import Picture

TILE = 256
COLOUR_MAP = 320


def write(file: IO[bytes], picture: Picture) -> None:
    pages, native = [_stored(page) for page in _pages(picture)], picture.native
    flavour = metadata.flavour(pages[0], pages[0].axes) if len(pages) == 1 else None
    size = sum(math.prod(page.pixels.shape) * page.pixels.dtype.itemsize for page in pages)
    order = native.get("byteorder", "<")
    with tifffile.TiffWriter(
        file,
        bigtiff=bool(native.get("bigtiff")) or (size > 4e9 and flavour != "imagej"),
        byteorder=order,
        imagej=flavour == "imagej",
        ome=flavour == "ome",
    ) as tif:
        for page in pages:
            options = metadata.options(page, page.axes, order, len(pages) == 1)
            _write(tif, page, options, flavour == "imagej")
    metadata.append_exif(file, pages)


def _pages(picture: Picture) -> list[Picture]:
    """The parts that have tags of their own."""
    if not (blanks := picture.native.get("pages")) or picture.axes[0] in "YXS":
        return [picture, *picture.following]
    pages = []
    for number, blank in enumerate(blanks):
        tags = {key: getattr(blank, key) for key in ("exif", "xmp", "iptc")}
        pixels, native = view(picture.pixels, number), picture.native | blank.native
        page = replace(picture, pixels=pixels, axes=picture.axes[1:], native=native, **tags)
        pages.append(up_to_date(page))
    return pages


def _stored(picture: Picture) -> Picture:
    """With S for the samples that are stored together, and the axes in the file's order."""
    axes = picture.axes.replace(picture.native.get("samples", "S"), "S")
    picture = replace(picture, axes=axes)
    if "imagej" in picture.native and imagej.can_hold(picture, axes):
        order = [axes.index(axis) for axis in imagej.AXES if axis in axes]
        pixels = picture.pixels.transpose(order)
        return replace(picture, pixels=pixels, axes="".join(axes[i] for i in order))
    return picture


def _write(tif: tifffile.TiffWriter, picture: Picture, options: dict[str, Any], ij: bool) -> None:
    native, axes, pixels = picture.native, picture.axes, picture.pixels
    # A page is the last two axes, and the samples if those come just after or before them.
    count = picture.size("S") if len(axes) > 2 and "S" in (axes[-1], axes[-3]) else 1
    planar = count > 1 and axes[-1] != "S"
    kind = _photometric(picture, count)
    extras = native.get("extrasamples")
    if extras is None or len(extras) != count - samples.COLOURS[kind]:
        alphas = min(picture.extra, count - samples.COLOURS[kind])
        extras = (0,) * (count - samples.COLOURS[kind] - alphas) + (2,) * alphas
    if table := native.get("colormap"):
        if kind == PHOTOMETRIC.PALETTE or (ij and len(table[0]) == 256):
            options["colormap"] = np.array(table)
        elif pixels.dtype.name == native["stored"]:
            options["extratags"] += [(COLOUR_MAP, 3, np.size(table), np.ravel(table), True)]
        else:
            warn("its colour table does not fit the new depth, and is left out")

    # Where it describes the shape, tifffile takes trailing axes of length 1 for no part of a page.
    shaped = options["metadata"] is not None and not ij and count == 1
    while pixels.ndim > 2 and pixels.shape[-1] == 1 and (shaped or axes[pixels.ndim - 1] == "S"):
        pixels = view(pixels, (..., 0))
    pixels = view(pixels, None) if pixels.ndim == 1 else pixels
    if planar:
        last = pixels.ndim - 1
        pixels = pixels.transpose([*range(last - 2), last - 1, last, last - 2])
    pixels = view(pixels, (..., None)) if count == 1 else pixels
    tiled = not ij and (isinstance(pixels, DiskArray) or bool(native.get("tiled")))
    shape = picture.pixels.shape

    def restored(piece: Array) -> Array:
        if native.get("divided"):
            return times_alpha(piece, picture.colours, 1)
        turned = kind == PHOTOMETRIC.MINISWHITE and native["inverted"]
        return samples.inverted(piece) if turned else piece

    def pieces() -> Iterator[Array]:
        rows, columns = pixels.shape[-3:-1]
        for page in np.ndindex(pixels.shape[:-3]):
            if not tiled:
                whole = restored(pixels[*page, ...])
                whole = np.moveaxis(whole, -1, 0) if planar else whole
                yield np.ascontiguousarray(whole)
                continue
            for plane in range(count) if planar else [slice(None)]:
                for top in range(0, rows, TILE):
                    band = restored(pixels[*page, top : top + TILE])[..., plane]
                    yield from (band[:, j : j + TILE] for j in range(0, columns, TILE))

    tif.write(
        pieces(),
        shape=shape,
        dtype=pixels.dtype,
        photometric=kind if len(shape) > 1 else None,  # with one, tifffile wants two axes
        planarconfig="separate" if planar else "contig" if count > 1 else None,
        extrasamples=extras or None,
        compression=native.get("compression"),
        tile=(TILE, TILE) if tiled else None,
        buffersize=1 << 24,
        **options,
    )


def _photometric(picture: Picture, count: int) -> Any:
    native, dtype = picture.native, picture.pixels.dtype
    kind = native.get("photometric")
    if kind == PHOTOMETRIC.PALETTE:
        table = native.get("colormap")
        fits = table and dtype.kind == "u" and len(table[0]) == 256**dtype.itemsize and count == 1
        return kind if fits else PHOTOMETRIC.MINISBLACK
    if kind == PHOTOMETRIC.MINISWHITE and native["inverted"] == (dtype.kind == "f"):
        return PHOTOMETRIC.MINISBLACK
    if kind is not None and count >= samples.COLOURS[kind]:
        return kind
    if picture.cmyk and count >= 4:
        return PHOTOMETRIC.SEPARATED
    return PHOTOMETRIC.RGB if min(count, picture.colours) >= 3 else PHOTOMETRIC.MINISBLACK
