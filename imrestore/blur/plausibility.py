"""The evidence for a PSF that the judge does not see, such as the picture's spectrum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imrestore.blur.candidates import log_likelihoods
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis
from imrestore.image.arrays import Array

# fitting/blur_choice.py fits both, in dB.
BONUS_WEIGHTS = (-0.49, 1.3, -1.35, 0.75)  # for each of the `features`
REQUIRED_SCORE = (1.33, 1.04)  # its intercept, and its slope in the picture's sharpness
# A motion blur must gain this many times the log-likelihood that the best round PSF gains. It is
# not fitted: simulations do about as well from 1 on, and this keeps a safe margin.
MOTION_MARGIN = 1.25


def features(pyramid: Pyramid, hypotheses: Sequence[Hypothesis]) -> Array:
    """Computes a row for each hypothesis, with these columns:

    - Whether it is a Gaussian, which any soft scene resembles.
    - How clearly its zeros show in the spectrum, if it is a disk.
    - How wide it is for the picture, whose own streaks and repeats can then pass for it.
    - How much better than the round PSFs it explains the spectrum, if it is a motion blur. This is
      NaN if it is not clearly better, as on a waterfall, which can fool the judge.
    """
    candidates = [each.candidate for each in hypotheses]
    psfs = [each.psf for each in candidates]
    shapes = np.array([each.shape for each in candidates])
    is_motion = np.isin(shapes, ("", "motion"))
    of_motion = np.zeros(len(candidates))
    if is_motion.any() and not is_motion.all():
        fits = log_likelihoods(pyramid.with_gamma(hypotheses[-1].gamma), psfs)
        best_round = fits[~is_motion].max()
        lead = np.arcsinh(fits / 0.01) - np.arcsinh(best_round / 0.01)
        of_motion[is_motion] = np.where(fits < MOTION_MARGIN * best_round, np.nan, lead)[is_motion]
    of_disks = np.arcsinh(np.divide([each.advantage for each in candidates], 0.02))
    widths = np.array([max(psf.shape) for psf in psfs]) / pyramid.reduction
    relative_widths = (5 * widths / min(pyramid.overview.size)) ** 4
    return np.c_[shapes == "gaussian", of_disks, relative_widths, of_motion]


def with_bonuses(pyramid: Pyramid, hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Gives each hypothesis its bonus, and drops a motion blur that the spectrum does not show."""
    bonuses = (features(pyramid, hypotheses) @ BONUS_WEIGHTS).tolist()
    pairs = zip(hypotheses, bonuses, strict=True)
    return [replace(each, bonus=bonus) for each, bonus in pairs if np.isfinite(bonus)]


def required_score(sharpness: float) -> float:
    """The score in dB that a blur needs to be undone. A picture that looks sharp asks for more."""
    return REQUIRED_SCORE[0] + REQUIRED_SCORE[1] * sharpness
