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
    "softness": 0.00941,  # the slope, against the range, up to which it counts by its square
    "step": 0.0265,  # between the colours of neighbours, against the range
    "width": 1.05,  # over which they follow the luma, in pairs of pixels
    "flat": 0.0108,  # the contrast in luma, against the range, that tells them nothing
}
ROUNDING = 1 / 255 / 12**0.5  # the noise of eight bits
COLOURFUL = 1.2  # the squared steps of the colour differences, over those of the luma
TINGED = 0.03  # the share of the pixels that are clipped in some colours only


def colours_follow_luma(sample: Array, ceiling: float | None) -> bool:
    """Returns whether these blocks are of colours that share their edges and their clipping. The
    dyes of a micrograph do not, and neither do the coloured lights of a town.
    """
    if sample.ndim != 4 or sample.shape[1] != 3 or min(sample.shape[2:]) < 16:
        return False
    planes = mixed(LUMA_AND_DIFFERENCES, shrunk(sample, 4).swapaxes(0, 1))
    down, across = (np.nansum(np.diff(planes, axis=a) ** 2, axis=(1, 2, 3)) for a in (2, 3))
    own, *colours = down + across
    clipped = sample[..., ::4, ::4] >= (ceiling or np.inf)
    tinged = np.mean(clipped.any(axis=1) & ~clipped.all(axis=1))
    return bool(sum(colours) < COLOURFUL * own and tinged < TINGED)


@dataclass(frozen=True)
class LumaVariation(TotalVariation):
    """The solver's unknown is the luma. `sigma` is that of the noise and the PSF's error."""

    sigma: float = 0.0

    def terms(self, seen: Observation) -> list[Term]:
        even = np.ones(seen.start.shape[1:], seen.start.dtype)
        return [Term(Huber((0, 1), even, FITTED["softness"] * seen.scale), seen.gradient)]

    def problem(self, seen: Observation) -> Problem:
        assert isinstance(seen.K, Convolution)
        z = mixed(LUMA, seen.z)
        trust: Scalars = 1 if seen.trust is None else 1 / mixed(LUMA, 1 / seen.trust)
        grey = replace(
            seen,
            z=z,
            K=Convolution(seen.K.psf, z.shape, seen.K.boundary),
            start=mixed(LUMA, seen.start),
            known=None if seen.known is None else seen.known.min(axis=0, keepdims=True),
            trust=3**0.5 * trust,  # so lambda weighs as for three like colours
        )
        return super().problem(grey)

    def image(self, x: Array, seen: Observation) -> Array:
        assert isinstance(seen.K, Convolution)
        # One linear filter leaves the same blur and the same ripples in all three planes.
        grid = PeriodicGrid(x.shape[1:], tuple(2 * n for n in seen.K.psf.shape))
        K = grid.response(seen.K.psf)
        sigma = max(self.sigma, ROUNDING)
        smoothness = (sigma / seen.scale / FITTED["step"]) ** 2
        gain = K.conj() / (abs(K) ** 2 + smoothness * grid.laplacian)
        planes = grid.extended(mixed(LUMA_AND_DIFFERENCES, seen.start))
        rough = grid.cropped(grid.filter(planes, gain))
        variance = sigma**2 * float(np.mean(abs(gain) ** 2))
        slope, offset, signal_share = _lines(rough, FITTED["flat"] * seen.scale, variance)
        colours = slope * x + offset + signal_share * (rough[1:] - slope * rough[:1] - offset)
        image = mixed(np.linalg.inv(LUMA_AND_DIFFERENCES), np.concatenate([x, colours]))
        return seen.box.prox(image, 1) if seen.box else image


def _lines(planes: Array, flat: float, variance: float) -> list[Array]:
    """Returns the line that each colour follows around each pixel, and the share of its residual
    that is signal and not noise.
    """

    def around(images: Array) -> Array:
        return np.stack([smoothed(image, FITTED["width"]) for image in images])

    size = planes.shape[1:]
    half = halved(planes, keep_odd=True)
    means = around(half)
    with_luma = around(half * half[:1]) - means * means[:1]
    slope = with_luma[1:] / (with_luma[:1].clip(0) + flat**2)
    residual = (around(half[1:] ** 2) - means[1:] ** 2 - slope * with_luma[1:]).clip(0)
    lines = slope, means[1:] - slope * means[:1], residual / (residual + variance + 1e-20)
    return [around(each).repeat(2, 1).repeat(2, 2)[:, *map(slice, size)] for each in lines]
