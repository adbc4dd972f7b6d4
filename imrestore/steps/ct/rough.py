"""What rough reconstructions tell of a scan: its surroundings, and its direction of turning."""

from dataclasses import replace

import numpy as np

from imrestore.image.arrays import Array
from imrestore.noise.models import MODELS
from imrestore.operators.projection import disk
from imrestore.priors import TotalVariation
from imrestore.solvers.driver import Watch
from imrestore.solvers.method import Method
from imrestore.steps.ct import tomography
from imrestore.steps.ct.geometry import Geometry
from imrestore.steps.ct.noise import noise_level
from imrestore.steps.ct.sketch import binned
from imrestore.steps.diagnosis import scale_of

OVERHANG = 0.5  # of the detector, on each side, where an object that is too wide is sought
STEPS = 80


def surroundings(geometry: Geometry, views: Array) -> Array:
    """Returns the projections of what lies outside the slice, from a rough scan of all the object.

    The data hardly fix that part, so a solver would take thousands of steps over it. Its
    projections settle in a few, and they are all that the slice needs.
    """
    wide = replace(geometry, margin=round(OVERHANG * geometry.cells))
    outside = ~np.pad(disk(geometry.cells), wide.margin)
    return wide.projector()(_slice(wide, views) * outside)[0]


def turns_back(geometry: Geometry, views: Array) -> bool:
    """Returns whether a fan from the other side explains the views better. Scanners differ."""
    binning = max(len(views) // 96, 1)
    stride = max(views.shape[1] // 90, 1)
    views = binned(views, binning, stride)
    this_way = geometry.binned(binning, stride)
    assert this_way.distance
    given, other = (
        np.linalg.norm(each.projector()(_slice(each, views)) - views)
        for each in (this_way, replace(this_way, distance=-this_way.distance))
    )
    return bool(other < 0.98 * given)


def _slice(geometry: Geometry, views: Array) -> Array:
    scale = scale_of(tomography.pixel_values(views))
    sigma = max(noise_level(views), tomography.model_error(views.shape, scale))
    energy = tomography.Tomography(geometry)
    seen = energy.observation(views[None], np.float32, "", None)
    seen = replace(seen, model=MODELS["l2-tv"], box=energy.box(seen, None, 0), scale=scale)
    prior = TotalVariation(tomography.tv_lambda(views.shape, sigma, scale))
    return prior.minimise(seen, Method(max_iter=STEPS), Watch(STEPS)).x
