"""The ways to guess a picture's PSF. Each is a function of the picture alone.

`widest` is the largest side that a PSF may have, in pixels of the full picture.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from imrestore.blur import tracing
from imrestore.blur.candidate import Candidate
from imrestore.blur.defocus import disk_and_gaussian
from imrestore.blur.pyramid import Pyramid
from imrestore.blur.scoring import Hypothesis
from imrestore.blur.trial import START_GAMMA


class Proposer(NamedTuple):
    guesses: Callable[[Pyramid, int], list[Hypothesis]]
    shapes: tuple[str, ...] = ("motion",)  # the values of --blur that it serves, besides "auto"
    only_in_doubt: bool = False  # it is asked if no other guess is convincing


def round_shapes(pyramid: Pyramid, widest: int) -> list[Hypothesis]:
    """The disk and the Gaussian that explain the spectrum best."""
    return [Hypothesis(each, START_GAMMA) for each in disk_and_gaussian(pyramid, widest)]


def traced(pyramid: Pyramid, widest: int, gamma: float, first_side: int = 1) -> list[Hypothesis]:
    """A PSF of free shape, from the picture's edges. Under a wrong gamma, or from too small a
    start, only a part is found.
    """
    psf = tracing.outline(pyramid.with_gamma(gamma), widest, first_side)
    return [Hypothesis(Candidate(psf), gamma)]


PROPOSERS = {
    "traced": Proposer(partial(traced, gamma=START_GAMMA)),
    "round": Proposer(round_shapes, shapes=("disk", "gaussian")),
    "traced in linear light": Proposer(partial(traced, gamma=1.0), only_in_doubt=True),
    "traced wide and steep": Proposer(partial(traced, gamma=2.2, first_side=5), only_in_doubt=True),
}
