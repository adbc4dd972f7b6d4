"""Allowances in the data term for a PSF that is not exact, which would otherwise ring.

If the true blur is K + Δ, the residual holds Δx besides the noise. That is a filtered copy of the
scene, so it is strongest beside edges and at low frequencies. The data weigh less at both.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter, minimum_filter, uniform_filter

from imrestore.image.arrays import Array, Shape
from imrestore.operators.convolution import Convolution
from imrestore.priors.observation import Observation

# fitting/blind_rules.py fits these.
FITTED = {
    "at_edges": 0.05,  # the σ of Δx beside an edge, over the local contrast
    "coarse": 3.9,  # the σ of Δx at the lowest frequencies, over the model's error
    "boost": 0.3,  # how much of the weight that those lose goes to the fine detail
}
WIDTH = 2.0  # pixels: the σ of the Gaussian that parts low frequencies from high ones
RADIUS = 5  # of that Gaussian's taps
INNER = np.s_[:, RADIUS:-RADIUS, RADIUS:-RADIUS]  # where x lies in a whitened problem's unknown


def attenuation(model_error: float, sigma: float) -> float:
    """The share of the lowest frequencies that whitening removes. `sigma` is the noise's."""
    return 1 - sigma / float(np.hypot(sigma, FITTED["coarse"] * model_error))


def whitened(observed: Observation, attenuation: float) -> Observation:
    """Restates z = Kx + noise as Fz = FKx + white noise, where F damps the low frequencies.

    The blur must have an unknown boundary. As FK is wider than K, x grows by RADIUS on each side.
    """
    assert isinstance(observed.K, Convolution)
    gain = 1 + FITTED["boost"] * attenuation

    def filtered(planes: Array, mode: str) -> Array:
        coarse = gaussian_filter(planes, WIDTH, mode=mode, radius=RADIUS, axes=(-2, -1))
        return gain * (planes - attenuation * coarse)

    psf = filtered(np.pad(observed.K.psf, RADIUS), "constant")
    return replace(
        observed,
        z=filtered(observed.z, "nearest"),
        K=Convolution(psf, observed.z.shape, "unknown"),
        start=np.pad(observed.start, [(0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS)], "edge"),
        frame=tuple(slice(part.start + RADIUS, part.stop + RADIUS) for part in observed.frame),
    )


def weights_beside_edges(z: Array, psf_width: int, error: float) -> Array:
    """One over the residual's variance, in units of the noise's.

    `error` is the σ of Δx at an edge whose local contrast is 1, over the noise's σ.
    """
    grey = z.mean(axis=0)
    side = max(psf_width, 5) | 1
    local_variance = uniform_filter((grey - uniform_filter(grey, side)) ** 2, side).clip(0)
    return 1 / (1 + error**2 * local_variance)


def weights_beside_lights(z: Array, reach: Shape, glare: float) -> Array:
    """Lowers the data's weight near bright lights, whose tones a camera compresses.

    Within the blur's `reach`, that acts as up to `glare` times the noise elsewhere.
    """
    light = z.max(axis=0)
    size = [2 * r + 1 for r in reach]
    contrast = uniform_filter(maximum_filter(light, size) - minimum_filter(light, size), size)
    return (1 / (1 + (glare * contrast**4) ** 2)).astype(z.dtype)
