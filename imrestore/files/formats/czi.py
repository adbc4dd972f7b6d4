"""Zeiss's CZI through czifile."""

from xml.etree import ElementTree

from imrestore.files.base.format import Source
from imrestore.files.base.microscope import Microscope, optics_of, picture_of
from imrestore.files.metadata.ome import IMMERSIONS, voxel_of
from imrestore.files.picture import Picture, check_pixels


class Czi(Microscope):
    name, library = "CZI", "czifile"

    def read(self, source: Source) -> Picture:
        import czifile

        with czifile.CziFile(source.file) as file:
            check_pixels(file.shape[:-1], source.max_pixels)
            pixels, root = file.asarray(max_workers=1), ElementTree.fromstring(file.metadata())
            # Its S counts scenes, and its 0 the samples of a pixel.
            axes = file.axes.replace("S", "P").replace("0", "S")
        sizes = {
            d.get("Id", ""): d.findtext("Value") for d in root.iterfind(".//Scaling//Distance")
        }
        lens = ".//Information/Instrument/Objectives/Objective/"
        index: str | float | None = root.findtext(".//ObjectiveSettings/RefractiveIndex")
        index = index or IMMERSIONS.get(root.findtext(lens + "Immersion", ""))
        optics = [
            optics_of(root.findtext(lens + "LensNA"), channel.findtext("EmissionWavelength"), index)
            for channel in root.iterfind(".//Information/Image/Dimensions/Channels/Channel")
        ]
        return picture_of(pixels, axes, voxel_of(sizes, "m"), optics)
