"""Zeiss's CZI through pylibCZIrw. Each scene is an image of its own, put together from tiles."""

from collections import defaultdict
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from imrestore.errors import RestoreError
from imrestore.image.arrays import Array
from imrestore.image.origin import Optics
from imrestore.io.base.format import Source
from imrestore.io.base.microscope import Microscope, on_disk, one_of, optics_of, picture_of
from imrestore.io.metadata.ome import IMMERSIONS, voxel_of
from imrestore.io.nodata import NoData
from imrestore.io.picture import Picture, check_pixels

# The type and the number of a pixel's samples.
PIXEL_TYPES = {
    "Gray8": ("uint8", 1),
    "Gray16": ("uint16", 1),
    "Gray32Float": ("float32", 1),
    "Bgr24": ("uint8", 3),
    "Bgr48": ("uint16", 3),
    "Bgr96Float": ("float32", 3),
}


class Tile(NamedTuple):
    plane: dict[str, int]  # its index along each axis but X and Y
    box: tuple[int, int, int, int]  # left, top, width and height, in pixels
    pixel_type: str


class Czi(Microscope):
    name, library = "CZI", "pylibCZIrw"

    def read(self, source: Source) -> Picture:
        from pylibCZIrw import czi

        # With this kind of input, the name is never taken for a URL.
        local = czi.ReaderFileInputTypes.Standard
        with on_disk(source) as path, czi.open_czi(str(path), local) as file:
            scenes = _scenes(file)
            scene = list(scenes)[one_of([str(n) for n in range(len(scenes))], source)]
            pixels, axes, gaps = _assembled(file, scene, scenes[scene], source.max_pixels)
            root = ElementTree.fromstring(file.raw_metadata)

        nodata = None
        if gaps.any() and pixels[~gaps].all():
            nodata = NoData.of(0)
        elif gaps.any():  # zero was measured too, so it cannot mark them
            pixels = pixels.astype(np.float32)
            pixels[gaps] = np.nan
        distances = root.iterfind(".//Scaling//Distance")
        sizes = {distance.get("Id", ""): distance.findtext("Value") for distance in distances}
        picture = picture_of(pixels, axes, voxel_of(sizes, "m"), _optics(root))
        picture.nodata = nodata
        return picture


def _scenes(file: Any) -> dict[int | None, list[Tile]]:
    """Returns the tiles of full resolution, by their scene if the file has scenes."""
    scenes = defaultdict(list)

    def add(number: int, block: Any) -> bool:
        plane = block.coordinate.to_dict()
        scene = plane.pop("S", None)
        box = block.logicalRect
        scenes[scene].append(Tile(plane, (box.x, box.y, box.w, box.h), block.pixelType.name))
        return True

    file.enumerate_subblocks_subset(add, only_layer0=True)
    if not scenes:
        raise RestoreError("it has no tile at its stated resolution; export it as OME-TIFF")
    return dict(sorted(scenes.items()))


def _assembled(
    file: Any, scene: int | None, tiles: list[Tile], max_pixels: int
) -> tuple[Array, str, Array]:
    """Returns a scene's pixels, their axes, and the gaps that no tile covers, which are zero."""
    kinds = {PIXEL_TYPES.get(tile.pixel_type, ("", 0)) for tile in tiles}
    samples = {count for _, count in kinds}
    if samples not in ({1}, {3}):
        names = " and ".join(sorted({tile.pixel_type for tile in tiles}))
        raise RestoreError(f"pixels of {names} are unsupported; export each channel as TIFF")
    boxes = np.array([tile.box for tile in tiles])
    left, top = boxes[:, :2].min(axis=0).tolist()
    right, bottom = (boxes[:, :2] + boxes[:, 2:]).max(axis=0).tolist()
    indices = {axis: sorted({tile.plane[axis] for tile in tiles}) for axis in tiles[0].plane}
    shape = (*map(len, indices.values()), bottom - top, right - left)
    check_pixels(shape, max_pixels)

    pixels = np.zeros((*shape, *samples), np.result_type(*(dtype for dtype, _ in kinds)))
    gaps = np.ones(shape, bool)
    planes = {}
    for tile in tiles:
        at = tuple(indices[axis].index(tile.plane[axis]) for axis in indices)
        x, y, width, height = tile.box
        gaps[at][y - top : y - top + height, x - left : x - left + width] = False
        planes[at] = tile
    region = (left, top, right - left, bottom - top)
    for at, tile in planes.items():
        blue_first = file.read(region, tile.plane, scene, pixel_type=tile.pixel_type)
        pixels[at] = blue_first[..., ::-1]
    return pixels, "".join(indices) + "YXS", gaps


def _optics(root: ElementTree.Element) -> list[Optics]:
    lens = ".//Information/Instrument/Objectives/Objective/"
    index: str | float | None = root.findtext(".//ObjectiveSettings/RefractiveIndex")
    index = index or IMMERSIONS.get(root.findtext(lens + "Immersion", ""))
    return [
        optics_of(root.findtext(lens + "LensNA"), channel.findtext("EmissionWavelength"), index)
        for channel in root.iterfind(".//Information/Image/Dimensions/Channels/Channel")
    ]
