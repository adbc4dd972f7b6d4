"""The network and the nonlocal filter together, since they make different errors.

Both err mostly by taking detail for noise. So where they differ, as on fine repeated patterns, the
one that has kept more detail counts for more.
"""

import numpy as np

from imrestore.images.arrays import Array
from imrestore.noise.profile import NoiseProfile
from imrestore.operators.basis import opponent
from imrestore.priors.collaborative import Nonlocal, guided
from imrestore.priors.denoiser import Denoiser
from imrestore.priors.learned import Learned
from imrestore.priors.smoothing import smoothed

# fitting/combined_prior.py fits these, on white noise.
FITTED = {
    "wiener": 1.68,  # the filter's factor on its usual variance
    "share": 0.473,  # the filter's, where both have kept as much
    "lean": 0.312,  # how fast that share follows the lead in detail
    "doubt": 0.0287,  # their squared difference, over σ², below which a lead counts for less
    "colour": 1.73,  # the filter's share of the colour, over that of the brightness
    "blotch": 4.63,  # the width from which a patch cannot see noise, and only the network counts
}
APART = 2.0  # in σ. Where the two differ by more, the filter has lost a point such as a star.
TOGETHER = 4  # the last steps of plug-and-play
DETAIL, AROUND = 1.5, 4.0  # the widths below which it is detail, and over which that is compared


class Combined(Learned):
    name, reach, is_all_purpose = "combined", 96, True

    def at_step(self, left: int) -> Denoiser:
        """The filter leads, since a pattern that the network has lost never comes back."""
        return super().at_step(left) if left < TOGETHER else Nonlocal()

    def plane(self, z: Array, profile: NoiseProfile, levels: Array | None, rough: bool) -> Array:
        return with_filter(z, super().plane(z, profile, levels, rough), profile, levels)


def with_filter(z: Array, x: Array, profile: NoiseProfile, levels: Array | None) -> Array:
    """From the network's result x."""
    if not (profile.is_white and levels is None):
        # A fit on simulated cameras would overrate the network, which has learned from them.
        most = APART * profile.deviation * (1 if levels is None else np.sqrt(levels))
        return x + (guided(z, x, profile, levels, 1) - x).clip(-most, most) / 2
    colours, unit = opponent(len(z)), profile.sigma
    filtered = guided(z, x, profile, None, FITTED["wiener"])
    change = np.tensordot(colours, ((filtered - x) / unit).astype("f"), 1)
    for channel in change:
        channel -= smoothed(channel, FITTED["blotch"])
    middle = np.tensordot(colours[0], ((x - x.mean()) / unit).astype("f"), 1) + change[0] / 2
    lead = smoothed(change[0] * (middle - smoothed(middle, DETAIL)), AROUND)
    lead /= smoothed(change[0] ** 2, AROUND) + FITTED["doubt"]
    change *= (FITTED["share"] + FITTED["lean"] * lead).clip(0, 1)
    change[1:] *= FITTED["colour"]
    return x + np.tensordot(unit * colours.T.astype(x.dtype), change, 1)
