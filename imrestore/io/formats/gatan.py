"""DigitalMicrograph's DM3 and DM4 through ncempy."""

from typing import Any

from imrestore.io.base.format import Source
from imrestore.io.base.microscope import Microscope, on_disk, one_of, picture_of
from imrestore.io.metadata.ome import micrometres
from imrestore.io.picture import Picture, check_pixels


class Gatan(Microscope):
    name, library = "DigitalMicrograph", "ncempy"

    def read(self, source: Source) -> Picture:
        from ncempy.io import dm

        with on_disk(source) as path, dm.fileDM(path, on_memory=False) as file:
            shapes = list(zip(file.zSize2, file.zSize, file.ySize, file.xSize, strict=True))
            several = file.numObjects > 1
            first = 1 if file.thumbnail and several else 0
            images = [n for n in range(first, len(shapes)) if shapes[n][2] > 1]
            number = images[one_of([str(n) for n in range(len(images))], source)]
            check_pixels(tuple(map(int, shapes[number])), source.max_pixels)
            # ncempy passes over the first of several, whether or not that is a thumbnail.
            pixels = file.getDataset(number - 1 if several else number)["data"]
            prefix = f".ImageList.{number + 1}."
            tags = {key.removeprefix(prefix): value for key, value in file.allTags.items()}
        axes, voxel = _calibration(tags, pixels.ndim)
        return picture_of(pixels, axes, voxel, ())


def _calibration(tags: dict[str, Any], ndim: int) -> tuple[str, dict[str, float]]:
    """Returns an image's axes and its voxel. The file counts dimensions from 1, fastest first."""

    def tag(dimension: int, key: str) -> Any:
        return tags.get(f"ImageData.Calibrations.Dimension.{dimension}.{key}", "")

    lengths = {
        axis: micrometres(tag(dimension, "Scale"), tag(dimension, "Units"))
        for dimension, axis in enumerate("XYZ", 1)
    }
    spectral = str(tags.get("ImageTags.Meta Data.Format")).lower().startswith("spectrum")
    if ndim == 2:
        axes = "YX"
        if spectral:  # a spectrum in each row, whose wavelengths are no distances
            del lengths["X"]
    elif ndim == 4:
        axes = "TCYX"
    elif spectral or "eV" in str(tag(3, "Units")):
        axes = "CYX"
    else:
        axes = "ZYX" if lengths["Z"] else "TYX"
    return axes, {axis: size for axis, size in lengths.items() if size and axis in axes}
