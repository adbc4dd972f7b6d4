"""Nikon's ND2 through nd2."""

from imrestore.files.base.format import Source
from imrestore.files.base.microscope import Microscope, optics_of, picture_of
from imrestore.files.metadata.ome import voxel_of
from imrestore.files.picture import Picture, check_pixels


class Nd2(Microscope):
    name, library = "ND2", "nd2"

    def read(self, source: Source) -> Picture:
        import nd2

        with nd2.ND2File(source.path or source.file) as file:  # type: ignore[arg-type]
            check_pixels(file.shape, source.max_pixels)
            # A frame that is not there would be given as zeros.
            if len(getattr(vars(file).get("_rdr"), "_frame_offsets", file.loop_indices)) < len(
                file.loop_indices
            ):
                raise ValueError("some of its frames are missing")
            pixels, axes, channels = (
                file.asarray().copy(),
                "".join(file.sizes),
                file.metadata.channels,
            )
        optics, sizes = [], {}
        for each in channels or ():
            lens, volume = each.microscope, each.volume
            aperture, index = lens.objectiveNumericalAperture, lens.immersionRefractiveIndex
            optics.append(optics_of(aperture, each.channel.emissionLambdaNm, index))
            steps = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
            sizes = {axis: size for axis, size, known in steps if known}
        return picture_of(pixels, axes, voxel_of(sizes, "um"), optics)
