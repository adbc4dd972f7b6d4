"""Makes a TIFF's samples mean what they do in every other format, and back."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.image.pixels import from_unit, to_unit, widened
from imrestore.io.conversion import times_alpha
from imrestore.io.lazy import DiskArray, bands, view
from imrestore.io.picture import Picture, Pixels

UNSPECIFIED, ASSOCIATED, UNASSOCIATED = 0, 1, 2
INK_SET, JPEG = 332, (6, 7, 33007, 34892)
COLOURS = {PHOTOMETRIC.MINISWHITE: 1, PHOTOMETRIC.MINISBLACK: 1, PHOTOMETRIC.PALETTE: 1}
COLOURS |= {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.SEPARATED: 4}


def interpret(picture: Picture, page: Any, measured: bool, scratch: Path | None) -> None:
    """In a file of `measured` intensities, a palette is only a way to show them."""
    kind = _colour_space(page)
    bits = page.bitspersample
    native = picture.native
    count = page.samplesperpixel - COLOURS[kind]
    declared = tuple(int(k) if k in (1, 2) else UNSPECIFIED for k in page.extrasamples)
    if kind == PHOTOMETRIC.RGB and count == 1 and not declared:
        declared = (UNASSOCIATED,)  # as viewers take it
    extras = native["extrasamples"] = (declared + (UNSPECIFIED,) * count)[:count]
    # Samples before the first alpha are more channels of data.
    picture.extra = count - next((i for i, extra in enumerate(extras) if extra), count)
    picture.cmyk = kind == PHOTOMETRIC.SEPARATED
    dtype = picture.pixels.dtype
    if picture.cmyk and picture.colours > 4:
        picture.extra = count
    packed = isinstance(bits, int) and dtype.kind in "biu" and bits < 8 * dtype.itemsize
    native["stored"] = None if packed else dtype.name
    native["photometric"] = kind

    if kind == PHOTOMETRIC.PALETTE and not measured:
        table = _palette(page)

        def coloured(p: Array) -> Array:
            alpha = from_unit(to_unit(widened(p[..., 1:], bits)), table.dtype)
            return np.concatenate([table[p[..., 0].astype(np.intp)], alpha], -1)

        native["photometric"] = PHOTOMETRIC.RGB
        _recode(picture, coloured, scratch)
        return
    if page.colormap is not None and COLOURS[kind] == 1 and np.ndim(page.colormap) == 2:
        native["colormap"] = [np.asarray(row) for row in page.colormap]
    if packed:
        _recode(picture, lambda p: widened(p, bits), scratch)
        if bits > 8 and dtype.kind == "u":  # so that --keep-scale gives the counts
            picture.rescale = ((2**bits - 1) / np.iinfo(dtype).max, 0)
    if kind == PHOTOMETRIC.MINISWHITE:
        # Floats have no white to count down from, and are taken as they are.
        native["inverted"] = dtype.kind in "biu"
        if native["inverted"]:
            _recode(picture, inverted, scratch)
    elif picture.extra and extras[-picture.extra] == ASSOCIATED:
        n, pixels = picture.colours, _samples_last(picture)
        parts = (pixels[band] for band in _bands(pixels))
        # Colour above its alpha is light that covers nothing, which only this form can hold.
        if all(((p[..., :n] >= 0) & (p[..., :n] <= p[..., n : n + 1])).all() for p in parts):
            native["divided"] = True
            _recode(picture, lambda p: times_alpha(p, n, -1), scratch)


def add_alpha(picture: Picture, visible: Array, scratch: Path | None) -> None:
    """Makes a separate transparency mask the picture's alpha."""
    if picture.extra:
        raise NotImplementedError("it has both alpha and a transparency mask")
    _recode(picture, lambda p: np.concatenate([p, p[..., :1]], -1), scratch)
    picture.extra = 1
    picture.native["extrasamples"] += (UNASSOCIATED,)
    pixels = _samples_last(picture)
    visible = visible.reshape(pixels.shape[:-1])
    for band in _bands(pixels):
        view(pixels, (..., -1))[band] = from_unit(visible[band].astype(np.float32), pixels.dtype)


def _colour_space(page: tifffile.TiffPage) -> Any:
    kind: Any = page.photometric
    if kind == PHOTOMETRIC.YCBCR and page.compression in JPEG and page.planarconfig == 1:
        kind = PHOTOMETRIC.RGB  # the codec has converted it
    elif kind == PHOTOMETRIC.MASK or 262 not in page.tags:
        fax = page.bitspersample == 1 and page.compression in (2, 3, 4)
        kind = PHOTOMETRIC.MINISWHITE if fax else PHOTOMETRIC.MINISBLACK
        kind = PHOTOMETRIC.RGB if page.samplesperpixel in (3, 4) else kind
    other_inks = kind == PHOTOMETRIC.SEPARATED and page.tags.valueof(INK_SET, 1) != 1
    if page.samplesperpixel < COLOURS.get(kind, np.inf) or other_inks:
        name = f"{getattr(kind, 'name', kind)}, with {page.samplesperpixel} sample(s),"
        raise RestoreError(f"its colour space {name} is not supported; convert it to RGB")
    return kind


def _palette(page: tifffile.TiffPage) -> Array:
    table = np.asarray(page.colormap).T
    eight_bit = table.max() < 256 or not ((table % 257 > 0) & (table % 256 > 0)).any()
    if not eight_bit:
        return table
    return (table >> 8 if table.max() > 255 else table).astype(np.uint8)


def inverted(pixels: Array) -> Array:
    """The first sample of each pixel, which is the grey. Alpha keeps its sense."""
    return np.concatenate([~pixels[..., :1], pixels[..., 1:]], -1)


def _samples_last(picture: Picture) -> Pixels:
    axes = picture.axes
    if "S" not in axes:
        return view(picture.pixels, (..., None))
    return picture.pixels.transpose(sorted(range(len(axes)), key=lambda i: axes[i] == "S"))


def _bands(pixels: Pixels) -> Iterator[tuple[Any, ...]]:
    return bands(pixels.shape[:-1], 8 * pixels.shape[-1])


def _recode(picture: Picture, change: Callable[[Array], Array], scratch: Path | None) -> None:
    """Passes the pixels through a function that takes and gives their samples last."""
    old, axes = _samples_last(picture), picture.axes
    example = change(old[(slice(1),) * (old.ndim - 1)])
    shape = (*old.shape[:-1], example.shape[-1])
    on_disk = isinstance(old, DiskArray)
    new = (
        DiskArray.scratch(shape, example.dtype, scratch)
        if on_disk
        else np.empty(shape, example.dtype)
    )
    for band in _bands(old):
        new[band] = change(old[band])
    if "S" in axes:
        order = list(range(len(axes) - 1))
        order.insert(axes.index("S"), len(order))
        picture.pixels = new.transpose(order)
    elif shape[-1] > 1:
        picture.pixels, picture.axes = new, axes + "S"
    else:
        picture.pixels = view(new, (..., 0))
