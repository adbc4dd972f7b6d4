"""The score of a PSF: the judge's gain, corrected by what the judge does not see.

The score is in dB, and a PSF is worth undoing if it is above zero.
"""

import math

from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis

# fitting/blur_choice.py fits these, one for each of the `features`. Its fits vary with small
# changes to the search. Of two that gained alike, this one changed fewer sharp training pictures.
WEIGHTS = {
    "change": -0.92,
    "sharp": -1.44,
    "gaussian": -0.86,
    "zeros": 0.56,
    "wide": -1.8,
    "long": -0.24,
}


def score(hypothesis: Hypothesis, pyramid: Pyramid, sharpness: float) -> float:
    found = features(hypothesis, pyramid, sharpness)
    return hypothesis.gain + sum(weight * found[name] for name, weight in WEIGHTS.items())


def features(hypothesis: Hypothesis, pyramid: Pyramid, sharpness: float) -> dict[str, float]:
    """The `sharpness` is the share of the picture's detail that looks sharp."""
    candidate = hypothesis.candidate
    side = max(candidate.psf.shape)
    width = side / (pyramid.reduction * min(pyramid.overview.size))
    return {
        "change": 1,  # any change is a risk
        "sharp": math.sqrt(sharpness),
        "gaussian": candidate.is_like_a_gaussian,  # which any soft scene resembles
        "zeros": math.asinh(50 * candidate.advantage),  # only a real defocus shows a disk's
        "wide": (5 * width) ** 4,  # the scene's own streaks and repeats pass for so wide a PSF
        # A long shake leaves nothing sharp, so beside sharp parts the streaks are the scene's own.
        "long": math.sqrt(sharpness) * max(math.log(side / 5), 0),
    }
