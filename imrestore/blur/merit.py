"""What speaks for a blur, besides the gain that the judge expects. It does not see the spectrum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imrestore.blur.candidates import likelihoods
from imrestore.blur.contest import Entry
from imrestore.blur.pyramid import Pyramid
from imrestore.image.arrays import Array

# fitting/blur_choice.py fits both, in dB.
SUPPORT = (-0.49, 1.3, -1.35, 0.75)  # for each of the `facts`
BAR = (1.33, 1.04)  # that a blur must pass, and so much more times the share that looks sharp
# This one is set by hand. Simulations do about as well from 1 on, and it keeps a safe margin.
CLEARLY = 1.25  # times the log-likelihood that a round PSF gains, which a trail must gain


def facts(pyramid: Pyramid, entries: Sequence[Entry]) -> Array:
    """Returns a row for each rival:

    - Whether it is a Gaussian, which any soft scene resembles.
    - How clearly its gaps show in the spectrum, if it is a disk.
    - How wide it is for the picture, whose own streaks and repeats can then pass for it.
    - How much better than the round ones it explains the spectrum, if it is a trail. It is NaN
      if that is not clearly better, as on a waterfall, which can fool the judge.
    """
    psfs, _, leads = zip(*(rivals := [entry.candidate for entry in entries]), strict=True)
    shapes, advantages = np.array([rival.shape for rival in rivals]), np.zeros(len(rivals))
    if (trail := np.isin(shapes, ("", "motion"))).any() and not trail.all():
        fits = likelihoods(pyramid.under(entries[-1].gamma), psfs)
        usual = fits[~trail].max()
        own = np.arcsinh(fits / 0.01) - np.arcsinh(usual / 0.01)
        advantages[trail] = np.where(fits < CLEARLY * usual, np.nan, own)[trail]
    widths = np.array([max(psf.shape) for psf in psfs]) / pyramid.reduction
    crowding = (5 * widths / min(pyramid.overview.size)) ** 4
    return np.c_[shapes == "gaussian", np.arcsinh(np.divide(leads, 0.02)), crowding, advantages]


def supported(pyramid: Pyramid, entries: Sequence[Entry]) -> list[Entry]:
    """Returns those that are credible, with their support."""
    pairs = zip(entries, (facts(pyramid, entries) @ SUPPORT).tolist(), strict=True)
    return [replace(entry, support=own) for entry, own in pairs if np.isfinite(own)]


def bar_for(sharpness: float) -> float:
    return BAR[0] + BAR[1] * sharpness
