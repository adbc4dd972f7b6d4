"""The score of a PSF: the judge's gain, corrected by what the judge does not see.

The score is in dB, and a PSF is worth undoing if it is above zero.
"""

from collections.abc import Sequence

import numpy as np

from imrestore.blur.candidate import IDENTITY
from imrestore.blur.defocus import WINDOW
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis, Scorer
from imrestore.blur.spectra import Spectra
from imrestore.blur.support import reduced
from imrestore.image.arrays import Array

# fitting/blur_choice.py fits these, one for each of the `features`.
WEIGHTS = (-1.15, -2.21, -0.11, -0.98, 0.98, -0.81, -0.1, -0.03)


def scores(scorer: Scorer, finalists: Sequence[Hypothesis], sharpness: float) -> Array:
    return [each.gain for each in finalists] + features(scorer, finalists, sharpness) @ WEIGHTS


def features(scorer: Scorer, finalists: Sequence[Hypothesis], sharpness: float) -> Array:
    """A row for each of the finalists."""
    pyramid = scorer.pyramid
    candidates = [each.candidate for each in finalists]
    gains = np.array(scorer.gains(finalists))
    is_round = np.array([each.is_round for each in candidates])
    fits = np.arcsinh(100 * _log_likelihoods(pyramid, finalists))
    widths = np.array([max(each.psf.shape) for each in candidates]) / pyramid.reduction
    columns = {
        "any change at all": 1,
        "the picture looks sharp": sharpness,
        "behind another, at the same scale": gains.max() - gains,
        "a Gaussian, which any soft scene resembles": [c.shape == "gaussian" for c in candidates],
        "a disk whose zeros show": np.arcsinh([50 * each.advantage for each in candidates]),
        "so wide that the scene's repeats pass for it": (5 * widths / min(pyramid.overview.size))
        ** 4,
        "a round blur that explains the spectrum": is_round * fits,
        "a motion that does, beyond a round blur": ~is_round
        * (fits - fits[is_round].max(initial=0)),
    }
    return np.column_stack([np.broadcast_to(each, len(finalists)) for each in columns.values()])


def _log_likelihoods(pyramid: Pyramid, finalists: Sequence[Hypothesis]) -> Array:
    """How much better than no blur each PSF explains the spectrum, per frequency."""
    psfs = [each.candidate.psf for each in finalists]
    factor = max(each.factor for each in finalists)
    crops = pyramid.with_gamma(finalists[0].gamma).crops(factor, 2 * WINDOW, 4 * (2 * WINDOW) ** 2)
    spectra = Spectra(np.where(crops.masked, np.nan, crops.grey), (WINDOW // 3,))
    without_blur, *losses = (
        spectra.fit(reduced(psf, factor), quick=True).loss for psf in (IDENTITY.psf, *psfs)
    )
    return without_blur - np.array(losses)
