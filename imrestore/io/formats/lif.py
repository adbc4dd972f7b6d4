"""Leica's LIF through liffile."""

from typing import Any

from imrestore.errors import RestoreError
from imrestore.io.base.format import Source
from imrestore.io.base.microscope import Microscope, one_of, optics_of, picture_of
from imrestore.io.metadata.ome import voxel_of
from imrestore.io.picture import Picture, check_pixels


class Lif(Microscope):
    name, library = "LIF", "liffile"
    loggers = ("liffile",)

    def read(self, source: Source) -> Picture:
        import liffile

        with liffile.LifFile(source.file) as file:
            if file.xml_element.find("./Element/Children/Reference") is not None:
                raise RestoreError("its images lie in other files; export them as one LIF file")
            images = list(file.images)
            image = images[one_of([image.path for image in images], source)]
            # A scan along one line, in depth or in time, has that axis for its rows.
            rows = next((axis for axis in "YZTλΛ" if axis in image.dims), None)
            if not rows or "X" not in image.dims:
                raise RestoreError(f"{image.path} is no picture; choose another with --dataset")
            check_pixels(image.shape, source.max_pixels)
            pixels = image.asarray()
            places = dict(image.coords)
            root = image.xml_element
            axes = "".join(dim if len(dim) == 1 else chr(n) for n, dim in enumerate(image.dims))
        sizes = {a: abs(places[a][1] - places[a][0]) for a in "ZYX" if len(places.get(a, ())) > 1}
        axes = axes.replace(rows, "Y")
        if rows in sizes:
            sizes["Y"] = sizes.pop(rows)
        lens: Any = next((e for e in root.iter() if "NumericalAperture" in e.attrib), {})
        swept = [1e9 * metres for metres in places.get("λ", ())]
        optics = [
            optics_of(lens.get("NumericalAperture"), nanometres, lens.get("RefractionIndex"))
            for nanometres in (swept if "C" not in axes else None) or _emissions(root) or [None]
        ]
        return picture_of(pixels, axes, voxel_of(sizes, "m"), optics)


def _emissions(root: Any) -> list[float]:
    """Returns a camera's wavelength for each channel, where the file gives them."""
    channels = root.findall(".//WideFieldChannelConfigurator/WideFieldChannelInfo")
    return [channel.get("EmissionWavelength") for channel in channels]
