"""Removes a printer's dots, their moiré, and the pattern of embossed paper.

docs/networks.md has the network's card.
"""

from typing import Any

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.sampling import blocks
from imrestore.networks import photographs
from imrestore.steps.base import Shots
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.plan import Plan
from imrestore.steps.retouching import Retoucher, Retouching

WINDOWS = 16
SURE = 3.0  # the mean log-odds in a window that shows a screen
LOG_ODDS_SLOPE = 4.0  # log-odds less, for each factor e of a strength above 1
PEAKED = 25  # times the power around it, which the highest peak of white noise seldom reaches


def descreened(image: Array) -> Array:
    """The picture as ever finer screens would show it. Solid type stays as it is."""
    transposed = photographs.restored("descreen", image.swapaxes(1, 2)).swapaxes(1, 2)
    return (photographs.restored("descreen", image) + transposed) / 2  # their errors differ


def peak_of(window: Array) -> float:
    """How far the sharpest peak of a window's spectrum stands above the frequencies around it."""
    from scipy import fft
    from scipy.ndimage import uniform_filter

    window = photographs.in_colour(window)
    taper = np.outer(*map(np.hanning, window.shape[1:])).astype(window.dtype)
    power = abs(fft.fft2(taper * (window - window.mean(axis=(1, 2), keepdims=True)))) ** 2
    # The geometric mean, which a peak hardly raises. For noise it is e^−γ of the mean.
    logs = uniform_filter(np.log(power + 1e-6), (1, 15, 15), mode="wrap")
    frequency = np.hypot(*np.ix_(*map(np.fft.fftfreq, window.shape[1:])))
    return float((power / np.exp(logs + np.euler_gamma))[:, frequency > 1 / 16].max(initial=0))


def has_screen(image: Any, sure: float = SURE) -> bool:
    """Whether some window of a sample shows a screen.

    The network takes heavy noise for one too, so the window must also have a pattern that repeats.
    """
    windows = blocks(image, photographs.WINDOW, WINDOWS, whole_up_to=0)
    return any(
        peak_of(window) > PEAKED and photographs.tried("descreen", window[None])[1].mean() > sure
        for window in windows
    )


class Descreen(Retoucher):
    name = "descreen"
    switch = "Remove a printer's dots"

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        shot, strength = shots[0], self.settings.model.strength
        if idle := self.idle_for(shot):
            return idle
        if not has_screen(shot.pixels, SURE - LOG_ODDS_SLOPE * np.log(max(strength, 1))):
            return Plan(name=self.name, shape=shot.shape, found=("no printer's dots",))
        return Retouching(
            name=self.name,
            shape=shot.shape,
            found=("a printer's dots or a paper's pattern",),
            action="removed the pattern",
            retouched=descreened,
            strength=strength,
        )


STEP = Descreen
