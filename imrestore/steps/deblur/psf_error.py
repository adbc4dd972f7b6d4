"""Allowances in the data term for a PSF that is not exact, which would otherwise ring.

If the true blur is K + Δ, the residual holds Δx besides the noise. That is a filtered copy of the
scene, so it is strongest beside edges and at low frequencies. The data weigh less at both.
"""

from dataclasses import replace

import numpy as np

from imrestore.image.arrays import Array, Shape
from imrestore.operators.convolution import Convolution
from imrestore.priors.observation import Observation

# Chosen on simulated photographs. fitting/blind_rules.py refits them.
FITTED = {
    "at_edges": 0.06,  # the σ of Δx beside an edge, over the local contrast
    "coarse": 3.0,  # the σ of Δx at the lowest frequencies, over its overall σ
    "boost": 0.25,  # how much of the weight that those lose goes to the fine detail
}
WIDTH = 2.0  # pixels: the σ of the Gaussian that parts low frequencies from high ones
RADIUS = 5  # of that Gaussian's taps
INNER = np.s_[..., RADIUS:-RADIUS, RADIUS:-RADIUS]  # where x lies in a whitened unknown


def attenuation(model_error: float, sigma: float) -> float:
    """The share of the lowest frequencies that whitening removes.

    `model_error` is the σ of Δx, and `sigma` the larger of that and the noise's.
    """
    return 1 - sigma / float(np.hypot(sigma, FITTED["coarse"] * model_error))


def whitened(observed: Observation, attenuation: float) -> Observation:
    """Restates z = Kx + noise as Fz = FKx + white noise, where F damps the low frequencies.

    The blur must have an unknown boundary. As FK is wider than K, x grows by RADIUS on each side.
    """
    from scipy.ndimage import gaussian_filter

    assert isinstance(observed.K, Convolution)
    gain = 1 + FITTED["boost"] * attenuation

    def filtered(planes: Array) -> Array:
        coarse = gaussian_filter(planes, WIDTH, mode="constant", radius=RADIUS, axes=(-2, -1))
        return gain * (planes - attenuation * coarse)

    # Past the frame the data keep their slope, since a kink there would ring.
    margins = [(0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS)]
    extended = np.pad(observed.z, margins, "reflect", reflect_type="odd")
    return replace(
        observed,
        z=filtered(extended)[INNER].copy(),
        K=Convolution(filtered(np.pad(observed.K.psf, RADIUS)), observed.z.shape, "unknown"),
        start=np.pad(observed.start, margins, "edge"),
        frame=tuple(slice(part.start + RADIUS, part.stop + RADIUS) for part in observed.frame),
    )


def weights_beside_edges(z: Array, psf_width: int, error: float) -> Array:
    """One over the residual's variance, in units of the noise's.

    `error` is the σ of Δx at an edge whose local contrast is 1, over the noise's σ.
    """
    from scipy.ndimage import uniform_filter

    grey = z.mean(axis=0)
    side = max(psf_width, 5) | 1
    local_variance = uniform_filter((grey - uniform_filter(grey, side)) ** 2, side).clip(0)
    return 1 / (1 + error**2 * local_variance)


def weights_beside_lights(z: Array, reach: Shape, glare: float) -> Array:
    """Lowers the data's weight near bright lights, whose tones a camera compresses.

    Within the blur's `reach`, that acts as up to `glare` times the noise elsewhere.
    """
    from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter

    light = z.max(axis=0)
    size = [2 * r + 1 for r in reach]
    contrast = uniform_filter(maximum_filter(light, size) - minimum_filter(light, size), size)
    return (1 / (1 + (glare * contrast**4) ** 2)).astype(z.dtype)
