"""TIFF through tifffile: any sample type, stacks with their axes, and images larger than memory."""

from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import tifffile

from imrestore.errors import RestoreError, warn
from imrestore.io.base.format import Format, Source
from imrestore.io.formats.tiff import geo, metadata, samples, stacks, writing
from imrestore.io.geometry import Zoom
from imrestore.io.metadata import ome_edits
from imrestore.io.metadata.exif import turned_upright
from imrestore.io.picture import Picture, check_pixels


class Tiff(Format):
    name = "TIFF"
    streams = True
    holds = (
        "alpha",
        "cmyk",
        "icc",
        "exif",
        "xmp",
        "iptc",
        "dpi",
        "voxel",
        "stack",
        "pages",
        "nodata",
    )
    native: Mapping[str, str] = {
        "ome": "OME metadata",
        "imagej": "ImageJ metadata",
        "shaped": "description",
        "description": "description",
        "colormap": "colour table",
        "photoshop": "Photoshop resources",
        "tags": "TIFF tags",
    }
    loggers = ("tifffile", "imagecodecs")

    def read(self, source: Source) -> Picture:
        left_out: list[str] = []
        with _opened(source) as tif:
            # The description of one of a set would lead a reader back to the input.
            names_files = tif.is_ome and "FileName=" in tif.pages.first.description
            found = stacks.stacks_in(tif, source.max_pixels, left_out)
            streamed = not source.fits(sum(stack.bytes for stack in found))
            mask = stacks.mask_of(tif, found)
            first, *following = (_picture(tif, stack, mask, source, streamed) for stack in found)
        first.following = following
        first.left_out = left_out
        first.native["names files"] = names_files
        return first

    def write(self, file: IO[bytes], picture: Picture) -> None:
        writing.write(file, picture)

    def check_convertible(self, picture: Picture, target: Format) -> None:
        native = picture.native
        if target == self or target.physical or target.bare:  # these show nothing, and keep values
            return
        if samples.ASSOCIATED in native.get("extrasamples", ()) and not native.get("divided"):
            raise RestoreError(
                f"its alpha is premultiplied, which {target.name} cannot say; write .tif"
            )
        if native.get("inverted") is False:
            raise RestoreError(
                f"its floats are shown with 0 as white, which {target.name} cannot say; write .tif"
            )

    def stands_alone(self, picture: Picture) -> bool:
        return not picture.native.get("names files")

    def rescaled(self, picture: Picture, zoom: Zoom) -> dict[str, Any]:
        return picture.native | {"tags": geo.resized(picture.native.get("tags", {}), zoom)}

    def losses(self, picture: Picture, target: Format) -> list[str]:
        native = picture.native
        if "private" in native:
            warn(f"its {native['private']} are left out of the output")
        return super().losses(picture, target)


def _opened(source: Source) -> tifffile.TiffFile:
    """A companion file that the metadata name is not ours to open."""

    def opened(**options: Any) -> tifffile.TiffFile:
        source.file.seek(0)
        return tifffile.TiffFile(source.file, name="input", _multifile=False, **options)

    tif = opened()
    check_pixels((tif.pages.first.imagelength, tif.pages.first.imagewidth), source.max_pixels)
    if not tif.is_ome:
        return tif
    name = source.path.name if source.path else None
    if xml := ome_edits.own_part(tif.ome_metadata or "", name, tif.pages, source.max_pixels):
        return opened(omexml=xml, is_mmstack=False, is_shaped=False)
    warn("its OME metadata are damaged or lie in another file, and are left out")
    return opened(is_ome=False)


def _picture(
    tif: tifffile.TiffFile,
    stack: stacks.Stack,
    mask: tifffile.TiffPage | None,
    source: Source,
    streamed: bool,
) -> Picture:
    axes, page = stacks.named_axes(stack), stack.page
    picture = Picture(stacks.decoded(tif, stack, source, streamed), axes)
    samples.interpret(picture, page, tif.is_imagej or tif.is_ome, source.scratch)
    if mask:
        samples.add_alpha(picture, mask.asarray() != 0, source.scratch)
    metadata.read(picture, tif, page, source.file)
    if stack.own_tags:
        picture.native["pages"] = [Picture(np.zeros((0, 0)), "YX") for _ in stack.pages]
        for blank, other in zip(picture.native["pages"], stack.pages, strict=True):
            metadata.read(blank, tif, other, source.file)
    stacks.settle_axes(picture, stack)
    orientation = page.tags.valueof(274, 1)
    return turned_upright(picture, int(orientation) if orientation in range(1, 9) else 1)
