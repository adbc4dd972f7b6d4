"""Which pages of a TIFF belong together, and what their axes are."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from imrestore.errors import RestoreError
from imrestore.image.arrays import Shape
from imrestore.io.base.format import Source
from imrestore.io.formats.tiff.metadata import STRUCTURE
from imrestore.io.lazy import DiskArray, scratch_map
from imrestore.io.picture import Picture, Pixels, check_pixels

DNG_VERSION, PAGE_NUMBER = 50706, 297
SCANNERS = (100, 120, 150, 200, 204, 240, 300, 400, 600, 1200)  # their dots per inch


class Stack(NamedTuple):
    pages: list[Any]
    shape: Shape
    axes: str  # as the file names them
    offset: int | None = None  # of all its pixels, if they lie in the file as in memory
    own_tags: bool = False  # each page has some

    @property
    def page(self) -> tifffile.TiffPage:
        return self.pages[0].keyframe

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.pages[0].dtype.itemsize


def stacks_in(tif: tifffile.TiffFile, limit: int, left_out: list[str]) -> list[Stack]:
    """One stack or, where the pages differ, one for each."""
    try:
        _ = tif.series
    except RuntimeError:  # it called the file uniform after a look at a few pages
        tif.is_uniform = tif.pages.useframes = False
    # tifffile also takes unmarked small pages for a pyramid, which they need not be.
    levels = [level for series in tif.series for level in series.levels]
    raw = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
    if any(s.keyframe.photometric in raw or DNG_VERSION in s.keyframe.tags for s in levels):
        raise RestoreError("camera raw files are unsupported; develop it to a 16-bit TIFF first")
    if levels[0].kind in ("generic", "uniform"):
        # Its series may hide a page that differs, or put the pages out of order.
        pages = [page.aspage() for page in tif.pages]
        pages += [p.aspage() for s in levels for p in s.pages if p and p.is_subifd]
        stacks = _loose(_full_size(sorted(pages, key=lambda page: page.treeindex), left_out))
    else:
        stacks = _described(_full_size(levels, left_out), tif.is_ome)
    for stack in stacks:
        if stack.page.dtype is None:
            raise NotImplementedError(f"{stack.page.bitspersample}-bit samples of this type")
        sides = zip(stack.shape, stack.axes, strict=True)
        check_pixels(tuple(n for n, axis in sides if axis != "S"), limit)
        check_pixels(stack.shape, 8 * limit)
        for page in stack.pages:
            ends = page and map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
            if not ends or max(ends) > tif.filehandle.size:
                raise ValueError("some of its pixels are missing")
    check_pixels((sum(s.page.imagelength * s.page.imagewidth for s in stacks),), limit)
    return stacks


def _full_size(parts: list[Any], left_out: list[str]) -> list[Any]:
    """Returns the pages or series that are the picture itself, and names the others."""
    images = [part for part in parts if not part.keyframe.is_mask] or parts
    full = [part for part in images if not part.keyframe.is_reduced] or images[:1]
    if len(full) < len(images):
        left_out.append("reduced-size copies")
    return full


def mask_of(tif: tifffile.TiffFile, found: list[Stack]) -> tifffile.TiffPage | None:
    """Finds the page that marks which pixels are visible, as GDAL writes one."""
    pages = [level.keyframe for series in tif.series for level in series.levels]
    masks = [page for page in pages if page.is_mask and not page.is_reduced]
    image = found[0].page
    if not masks or image.is_mask:
        return None
    is_flat = len(found) == 1 and math.prod(found[0].shape) == image.size
    if not is_flat or masks[0].shape != (image.imagelength, image.imagewidth):
        raise NotImplementedError("its transparency mask is not that of its one page")
    return masks[0]


def _described(series: list[Any], ome: bool) -> list[Stack]:
    first, pages = series[0], [page for s in series for page in s.pages]
    if len(series) == 1:
        return [Stack(pages, first.shape, first.axes, first.dataoffset)]
    if not ome and all(s.shape == s.keyframe.shape for s in series):
        return _loose([s.keyframe for s in series])
    if len({(s.shape, s.axes, _look(s.keyframe)) for s in series}) > 1:
        raise RestoreError("its images differ in size or type; save them as separate files")
    return [Stack(pages, (len(series), *first.shape), ("R" if ome else "Q") + first.axes)]


def _loose(pages: list[Any]) -> list[Stack]:
    """From pages that no description ties together."""
    first = pages[0]
    profiles = {page.iccprofile for page in pages} - {None, first.iccprofile}
    if len(pages) == 1 or len(set(map(_look, pages))) > 1 or profiles:
        return [
            Stack([p], p.shape, p.axes, p.dataoffsets[0] if p.is_final else None) for p in pages
        ]
    common = _tags(first)
    own = _is_paper(first) or any(not _tags(page) <= common for page in pages[1:])
    starts = [page.dataoffsets[0] if page.is_final else -1 for page in pages]
    offset = starts[0] if set(np.diff(starts)) == {first.nbytes} and starts[0] > 0 else None
    return [Stack(pages, (len(pages), *first.shape), "I" + first.axes, offset, own)]


def _look(page: tifffile.TiffPage) -> tuple[Any, ...]:
    """What must be equal for pages to make one array."""
    table = None if page.colormap is None else np.asarray(page.colormap).tobytes()
    samples = page.dtype, page.bitspersample, page.photometric, page.extrasamples, table
    turn = page.tags.valueof(274)
    return page.shape, page.axes, *samples, turn in range(2, 9) and turn, page.resolution


def _tags(page: tifffile.TiffPage) -> set[tuple[int, str]]:
    return {(tag.code, str(tag.value)) for tag in page.tags if tag.code not in STRUCTURE}


def _is_paper(page: tifffile.TiffPage) -> bool:
    """Whether it is marked as a page, or has a scanner's resolution or a fax's one bit."""
    scanned = page.resolutionunit == 2 and round(page.resolution[0]) in SCANNERS
    return scanned or page.is_multipage or PAGE_NUMBER in page.tags or page.bitspersample == 1


def _samples_at(stack: Stack) -> int | None:
    """The place of the samples of a pixel among the axes, whatever those are called."""
    page, shape = stack.page, stack.shape
    if "S" not in page.axes:
        return None
    if "S" in stack.axes and shape[stack.axes.index("S")] == page.samplesperpixel:
        return stack.axes.index("S")
    while shape[-1] == 1 and shape[-page.ndim :] != page.shape:
        shape = shape[:-1]
    if shape[-page.ndim :] != page.shape:
        raise NotImplementedError("its description splits the samples of a pixel")
    return len(shape) - page.ndim + page.axes.index("S")


def named_axes(stack: Stack) -> str:
    """With a Y and an X, and with an S for the samples that are stored together."""
    axes, at = list(re.sub("[^a-zA-Z]", "Q", stack.axes).upper()), _samples_at(stack)
    if at is not None:
        axes = ["S" if i == at else "Q" if axis == "S" else axis for i, axis in enumerate(axes)]
    if axes.count("Y") != 1 or axes.count("X") != 1:  # such as ZX: the page is the picture
        axes = ["Q" if axis in "YX" else axis for axis in axes]
        spatial = [i for i, axis in enumerate(axes) if i != at][-2:]
        for i, axis in zip(spatial[::-1], "XY", strict=False):
            axes[i] = axis
    return "".join("Q" if a in "ZS" and a in axes[i + 1 :] else a for i, a in enumerate(axes))


def settle_axes(picture: Picture, stack: Stack) -> None:
    """Says what the samples and the unnamed axes are taken for."""
    axes, native, at = picture.axes, picture.native, _samples_at(stack)
    if len(axes) == len(stack.axes) and axes != stack.axes:
        native["axes"] = stack.axes
    if at is not None and "S" in axes and axes.index("S") == at:
        name, grey = stack.axes[at], stack.page.photometric < PHOTOMETRIC.RGB
        # tifffile stores any axis of length 3 or 4 as RGB unless it is told not to.
        if name not in "SQ" and (grey or name != "C" or at < len(axes) - 1):
            native["samples"], picture.extra = name, 0
        elif grey and not picture.extra:  # more channels of data
            native["samples"] = "H"
        if axes.count(native.get("samples", "?")):
            del native["samples"]
        axes = axes.replace("S", native.get("samples", "S"))
    unnamed = [i for i, axis in enumerate(axes) if axis in "IQ" and picture.pixels.shape[i] > 1]
    if unnamed and "Z" not in axes:
        last = unnamed[-1]
        paper = len(unnamed) == 1 and "imagej" not in native and _is_paper(stack.page)
        axes = axes[:last] + ("I" if paper else "Z") + axes[last + 1 :]
        meaning = "those of a document" if paper else "a z-stack"
        picture.assumed = f"its pages are taken as {meaning} (axes {axes})"
    picture.axes = axes


def decoded(tif: tifffile.TiffFile, stack: Stack, source: Source, streamed: bool) -> Pixels:
    first, pages, shape, offset = stack.pages[0].keyframe, stack.pages, stack.shape, stack.offset
    dtype, count = first.dtype, math.prod(shape) // first.size
    if offset and offset + stack.bytes > tif.filehandle.size:
        raise ValueError("some of its pixels are missing")
    if streamed and source.path and offset:
        path, stored = source.path, dtype.newbyteorder(tif.byteorder)
        return DiskArray(lambda: np.memmap(path, stored, "r", offset, shape))
    if len(pages) < count and offset:  # ImageJ describes only the first page of a large stack
        values = tif.filehandle.read_array(tif.byteorder + dtype.char, math.prod(shape), offset)
        return values.reshape(shape)
    if len(pages) != count:
        raise ValueError(f"it describes {count} pages, and has {len(pages)}")
    if not streamed:
        pixels = np.empty((count, *first.shape), dtype)
        for i, page in enumerate(pages):
            pixels[i] = page.asarray()
        return pixels.reshape(shape)

    mapped = scratch_map((count, *first.shaped), dtype, source.scratch)
    for i, page in enumerate(pages):
        for segment, (plane, *corner, _), _ in page.segments(maxworkers=1, buffersize=1 << 24):
            if segment is not None:
                room = (n - at for n, at in zip(first.shaped[1:], corner, strict=False))
                segment = segment[tuple(map(slice, room))]
                ends = (at + n for at, n in zip(corner, segment.shape, strict=False))
                mapped()[i, plane, *map(slice, corner, ends)] = segment
    return DiskArray(lambda: mapped().reshape(shape))
