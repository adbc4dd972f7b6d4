"""Deblurs a JPEG's luma, and lets its colours follow.

That takes a third of the work, and does not turn the noise of the colours into blotches. Around
each pixel, a colour difference is nearly a linear function of the luma, as in He, Sun and
Tang, "Guided image filtering".
"""

from dataclasses import dataclass, replace

import numpy as np

from imrestore.blur.periodic import PeriodicGrid
from imrestore.functions.norms import Huber
from imrestore.image.arrays import Array, Scalars
from imrestore.image.colour import LUMA, LUMA_AND_DIFFERENCES, mixed
from imrestore.image.pyramid import halved
from imrestore.image.sampling import shrunk
from imrestore.operators.convolution import Convolution
from imrestore.priors.observation import Observation
from imrestore.priors.smoothing import smoothed
from imrestore.priors.tv import TotalVariation
from imrestore.solvers.problem import Problem, Term

# fitting/blind_rules.py fits these.
FITTED = {
    "softness": 0.00941,  # Huber's threshold on the gradient, over the image's range
    "step": 0.0265,  # the typical gradient that the colours' Wiener filter assumes, likewise
    "width": 1.05,  # of the window in which they are regressed on the luma, in pairs of pixels
    "flat": 0.0108,  # the contrast in luma, over the range, below which the slope is damped
}
ROUNDING = 1 / 255 / 12**0.5  # the noise of eight bits
COLOURFUL = 1.2  # the most gradient energy of the colour differences, over that of the luma
PARTLY_CLIPPED = 0.03  # the largest share of the pixels that may be clipped in some colours only


def colours_follow_luma(sample: Array, ceiling: float | None) -> bool:
    """Whether the colours of these blocks share their edges and their clipping with the luma.

    The dyes of a micrograph do not, and neither do the coloured lights of a town.
    """
    if sample.ndim != 4 or sample.shape[1] != 3 or min(sample.shape[2:]) < 16:
        return False
    planes = mixed(LUMA_AND_DIFFERENCES, shrunk(sample, 4).swapaxes(0, 1))
    down, across = (np.nansum(np.diff(planes, axis=a) ** 2, axis=(1, 2, 3)) for a in (2, 3))
    of_luma, *colours = down + across
    clipped = sample[..., ::4, ::4] >= (ceiling or np.inf)
    partly_clipped = np.mean(clipped.any(axis=1) & ~clipped.all(axis=1))
    return bool(sum(colours) < COLOURFUL * of_luma and partly_clipped < PARTLY_CLIPPED)


@dataclass(frozen=True)
class LumaVariation(TotalVariation):
    """The solver's unknown is the luma. `sigma` is that of the noise and the PSF's error."""

    sigma: float = 0.0

    def terms(self, observed: Observation) -> list[Term]:
        even = np.ones(observed.start.shape[1:], observed.start.dtype)
        return [Term(Huber((0, 1), even, FITTED["softness"] * observed.scale), observed.gradient)]

    def problem(self, observed: Observation) -> Problem:
        assert isinstance(observed.K, Convolution)
        z = mixed(LUMA, observed.z)
        weights: Scalars = 1
        if observed.data_weights is not None:
            weights = 1 / mixed(LUMA, 1 / observed.data_weights)
        grey = replace(
            observed,
            z=z,
            K=Convolution(observed.K.psf, z.shape, observed.K.boundary),
            start=mixed(LUMA, observed.start),
            known=None if observed.known is None else observed.known.min(axis=0, keepdims=True),
            data_weights=3**0.5 * weights,  # so lambda weighs as for three like colours
        )
        return super().problem(grey)

    def image(self, x: Array, observed: Observation) -> Array:
        assert isinstance(observed.K, Convolution)
        # One Wiener filter leaves the same blur and the same ripples in all three planes.
        grid = PeriodicGrid(x.shape[1:], tuple(2 * n for n in observed.K.psf.shape))
        K = grid.response(observed.K.psf)
        sigma = max(self.sigma, ROUNDING)
        smoothness = (sigma / observed.scale / FITTED["step"]) ** 2
        gain = K.conj() / (abs(K) ** 2 + smoothness * grid.laplacian)
        planes = grid.extended(mixed(LUMA_AND_DIFFERENCES, observed.start))
        rough = grid.cropped(grid.filter(planes, gain))
        variance = sigma**2 * float(np.mean(abs(gain) ** 2))
        slope, offset, signal_share = _local_regression(
            rough, FITTED["flat"] * observed.scale, variance
        )
        colours = slope * x + offset + signal_share * (rough[1:] - slope * rough[:1] - offset)
        image = mixed(np.linalg.inv(LUMA_AND_DIFFERENCES), np.concatenate([x, colours]))
        return observed.box.prox(image, 1) if observed.box else image


def _local_regression(planes: Array, flat: float, variance: float) -> list[Array]:
    """Regresses each colour difference on the luma around each pixel.

    Gives the slope, the offset, and the share of the residual that is signal and not noise.
    """

    def local_means(images: Array) -> Array:
        return np.stack([smoothed(image, FITTED["width"]) for image in images])

    size = planes.shape[1:]
    half = halved(planes, keep_odd=True)
    means = local_means(half)
    with_luma = local_means(half * half[:1]) - means * means[:1]
    slope = with_luma[1:] / (with_luma[:1].clip(0) + flat**2)
    residual = (local_means(half[1:] ** 2) - means[1:] ** 2 - slope * with_luma[1:]).clip(0)
    lines = slope, means[1:] - slope * means[:1], residual / (residual + variance + 1e-20)
    return [local_means(each).repeat(2, 1).repeat(2, 2)[:, *map(slice, size)] for each in lines]
