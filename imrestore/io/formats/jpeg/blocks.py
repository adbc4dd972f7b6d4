"""Codes a retouched picture so that the blocks which were not touched stay as they were.

Pillow gives and takes samples, not coefficients. So the encoder gets the very Y, Cb and Cr that
the input's blocks decode to, and rounds them to the same coefficients again. Clipping at black and
white would spoil that, so the luma goes both ways under smaller steps than its own, which lower
its contrast. Its own steps are then put back into the file.
"""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import get_sampling

from imrestore.image.arrays import Array
from imrestore.image.colour import YCBCR
from imrestore.io.formats.jpeg.opening import JpegFile
from imrestore.io.formats.jpeg.segments import with_size, with_table

# The pixels down and across that share a chroma sample, by Pillow's number for the subsampling.
CELLS = {0: (1, 1), 1: (1, 2), 2: (2, 2)}
CONTRAST = 0.75  # which leaves ringing 40 levels of room, and the rounding of samples small

Save = Callable[[Image.Image, dict[str, Any]], bytes]


def retouched(original: bytes, pixels: Array, save: Save) -> bytes | None:
    """Returns a file of these pixels, or None for a subsampling that Pillow cannot write.

    `original` is a file of grey or of Y, Cb and Cr, and `pixels` are what it has become, the way up
    that it stores them. `save` encodes an image with the options for Pillow that it is given.
    """
    with JpegFile(io.BytesIO(original)) as old:
        grey = old.mode == "L"
        subsampling = 0 if grey else get_sampling(old)
        numbers = [layer[3] for layer in old.layer]
        steps, *chroma_steps = (old.quantization[number] for number in numbers)
        changed = np.atleast_3d(np.asarray(old) != pixels).any(axis=2)
    if subsampling not in CELLS:
        return None

    # Blocks reach past the picture's edge, and their coefficients depend on what lies there.
    cell, size = CELLS[subsampling], changed.shape
    padding = [(0, -n % (8 * side)) for n, side in zip(size, cell, strict=True)]
    changed = np.pad(changed, padding, "edge")
    pixels = np.pad(np.atleast_3d(pixels), [*padding, (0, 0)], "edge")

    # Finer steps cannot all shrink alike, and clipping moves their coefficients by little.
    contrast = CONTRAST if min(steps) >= 4 else 1
    small_steps = np.ceil(contrast * np.array(steps)).astype(int).tolist()
    faint = with_table(original, numbers[0], small_steps)
    planes = [_luma(faint, size, pixels, changed, np.divide(small_steps, steps).reshape(8, 8))]
    if not grey:
        planes += _chroma(original, cell, pixels, changed)
    image = Image.merge("L" if grey else "YCbCr", [Image.fromarray(plane) for plane in planes])
    data = save(image, {"qtables": [small_steps, *chroma_steps], "subsampling": subsampling})
    return with_size(with_table(data, 0, steps), *size)


def _luma(
    faint: bytes, size: tuple[int, ...], pixels: Array, changed: Array, gains: Array
) -> Array:
    """Returns the luma of a file whose steps are lowered by `gains`, with changed blocks anew."""
    from scipy.fft import dctn, idctn

    rows, columns = (n + -n % 8 for n in size)  # a progressive scan has no more blocks than these
    luma = _samples(with_size(faint, rows, columns))[..., 0]
    luma = np.pad(luma, [(0, changed.shape[0] - rows), (0, changed.shape[1] - columns)], "edge")
    touched = _blocks(changed).any(axis=(2, 3))
    colours = _blocks(pixels)[touched].astype(np.float32)
    new = colours[..., 0] if pixels.shape[2] == 1 else colours @ YCBCR[0]
    coefficients = gains * dctn(new - 128, axes=(1, 2), norm="ortho")
    _blocks(luma)[touched] = _levels(idctn(coefficients, axes=(1, 2), norm="ortho") + 128)
    return luma


def _chroma(original: bytes, cell: tuple[int, int], pixels: Array, changed: Array) -> list[Array]:
    """Returns Cb and Cr, with each coded sample repeated over its cell, and changed pixels anew."""
    from scipy.ndimage import spline_filter1d

    (rows, columns), (down, across) = changed.shape, cell
    samples, planes = _samples(with_size(original, rows, columns)), []
    for channel in (1, 2):
        cells = samples[..., channel].reshape(rows // down, down, columns // across, across)
        coded = cells.mean(axis=(1, 3), dtype=np.float32)
        # The decoder interpolates linearly, so a cell's mean is the coded chroma under the weights
        # (1, 6, 1)/8. Those are a quadratic B-spline's, which its prefilter undoes.
        for axis in np.flatnonzero(np.greater(cell, 1)):
            coded = spline_filter1d(coded, 2, axis, np.float32, "reflect")
        plane = _levels(coded).repeat(down, 0).repeat(across, 1)
        plane[changed] = _levels(pixels[changed] @ YCBCR[channel] + 128)
        planes.append(plane)
    return planes


def _samples(data: bytes) -> Array:
    with JpegFile(io.BytesIO(data)) as image:
        image.draft("YCbCr", None)
        return np.atleast_3d(np.asarray(image))


def _blocks(image: Array) -> Array:
    """Returns a view whose axes are the blocks down and across, and then those within a block."""
    rows, columns, *rest = image.shape
    return image.reshape(rows // 8, 8, columns // 8, 8, *rest).swapaxes(1, 2)


def _levels(values: Array) -> Array:
    return np.rint(values).clip(0, 255).astype(np.uint8)
