"""DigitalMicrograph's DM3 and DM4 through ncempy."""

from imrestore.errors import RestoreError
from imrestore.files.base.format import Source
from imrestore.files.base.microscope import Microscope, one_of, picture_of
from imrestore.files.metadata.ome import micrometres
from imrestore.files.picture import Picture, check_pixels


class Gatan(Microscope):
    name, library = "DigitalMicrograph", "ncempy"

    def read(self, source: Source) -> Picture:
        from ncempy.io import dm

        if not source.path:
            raise RestoreError(f"{self.name} cannot come through a pipe; name the file")
        with dm.fileDM(source.path, on_memory=False) as file:
            first = int(bool(file.thumbnail) and file.numObjects > 1)
            sizes = list(zip(file.zSize2, file.zSize, file.ySize, file.xSize, strict=True))[first:]
            images = [number for number, size in enumerate(sizes) if size[2] > 1]
            number = images[one_of([str(i) for i in range(len(images))], source)]
            check_pixels(tuple(map(int, sizes[number])), source.max_pixels)
            found = file.getDataset(number)
        pixels = found["data"]
        lengths = list(map(micrometres, found["pixelSize"], found["pixelUnit"]))
        # A third axis that is no length is one of energies, or else of frames.
        third = "Z" if lengths[0] else "C" if "eV" in found["pixelUnit"][0] else "T"
        axes = {2: "YX", 3: f"{third}YX", 4: "TCYX"}[pixels.ndim]
        voxel = {
            axis: size for axis, size in zip(axes, lengths, strict=False) if size and axis in "ZYX"
        }
        return picture_of(pixels, axes, voxel, ())
