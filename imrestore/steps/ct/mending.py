"""Takes out of a sinogram what is not the slice's: outliers, stripes and surroundings."""

from imrestore.errors import warn
from imrestore.image.arrays import Array
from imrestore.steps.ct.geometry import Geometry
from imrestore.steps.ct.outliers import Outliers
from imrestore.steps.ct.rough import surroundings
from imrestore.steps.ct.sinogram import is_truncated
from imrestore.steps.ct.stripes import stripes


def mended(views: Array, geometry: Geometry, suspects: Outliers) -> tuple[Array, list[str]]:
    """Returns the projections of the slice alone, and phrases for what was taken out."""
    outliers = suspects.without_wires(geometry)
    views = outliers.mended(views)
    remarks = outliers.remarks()
    offsets = stripes(views, geometry.axis)
    wide = is_truncated(views)
    if offsets is not None:
        views = views - offsets[:, None]
        remarks.append("rings suppressed")
    if wide:
        views = views - surroundings(geometry, views)
        remarks.append("wider than the detector")
    return views, remarks


def warn_of_faults(views: Array, geometry: Geometry) -> None:
    advice = "to mend that with --lambda, add --set model.corrections=always"
    if is_truncated(views):
        warn(f"the object is wider than the detector; {advice}")
    elif stripes(views, geometry.axis) is not None:
        warn(f"it will show rings; {advice}")
