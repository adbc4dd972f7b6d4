"""Nikon's ND2 through nd2."""

from imrestore.errors import RestoreError
from imrestore.io.base.format import Source
from imrestore.io.base.microscope import Microscope, on_disk, optics_of, picture_of
from imrestore.io.metadata.ome import voxel_of
from imrestore.io.picture import Picture, check_pixels


class Nd2(Microscope):
    name, library = "ND2", "nd2"

    def read(self, source: Source) -> Picture:
        import nd2

        if source.file.read(8).endswith(b"jP  "):
            raise RestoreError("ND2 in the old JPEG 2000 form is unsupported; export it as TIFF")
        with on_disk(source) as path, nd2.ND2File(path) as file:
            check_pixels(file.shape, source.max_pixels)
            # A frame that is not there would be given as zeros.
            stored = getattr(vars(file).get("_rdr"), "_frame_offsets", file.loop_indices)
            if len(stored) < len(file.loop_indices):
                raise ValueError("some of its frames are missing")
            pixels = file.asarray().copy()
            axes = "".join(file.sizes)
            channels = file.metadata.channels
        if axes.endswith("S"):  # blue comes first
            pixels[..., :3] = pixels[..., 2::-1]
        optics, sizes = [], {}
        for each in channels or ():
            lens = each.microscope
            aperture, index = lens.objectiveNumericalAperture, lens.immersionRefractiveIndex
            optics.append(optics_of(aperture, each.channel.emissionLambdaNm, index))
            steps = zip("XYZ", each.volume.axesCalibration, each.volume.axesCalibrated, strict=True)
            sizes = {axis: size for axis, size, known in steps if known}
        return picture_of(pixels, axes, voxel_of(sizes, "um"), optics)
