"""Removes a printer's dots, their moiré, and the pattern of embossed paper.

docs/networks.md gives the network's limits.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.sampling import blocks, box_sums
from imrestore.networks import photographs
from imrestore.steps.base import Shots
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.plan import Plan
from imrestore.steps.retouching import Retoucher, Retouching

WINDOWS = 16
SURE = 3.0  # the mean log-odds in a window that shows a screen
LOG_ODDS_SLOPE = 4.0  # log-odds less, for each factor e of a strength above 1
PEAKED = 25  # times the mean power, which the highest peak of noise seldom reaches
TURNS = 4  # at most. The second gains 0.2 dB, and the last two 0.1.
WORK = 4_000_000  # pixels in all turns together, so a large scan gets only one
WIDEST = 16  # pixels between dots
GLANCE = 96  # pixels across the windows of a first look
PLAIN_TO_SEE = 100  # the peak in such a window


def descreened(image: Array, turns: int = TURNS) -> Array:
    """The picture as ever finer screens would show it. Solid type stays as it is.

    It is the mean over some quarter `turns` of the picture, since their errors differ.
    """
    _, rows, columns = image.shape
    # With whole blocks on every side, a tile is turned as the picture would be.
    margins = [(0, 0), (0, -rows % photographs.MULTIPLE), (0, -columns % photographs.MULTIPLE)]
    padded = np.pad(image, margins, "symmetric")
    total = np.zeros_like(padded)
    for turn in range(turns):
        smooth = photographs.restored("descreen", np.rot90(padded, turn, (1, 2)))
        total += np.rot90(smooth, -turn, (1, 2))
    return total[:, :rows, :columns] / turns


def peaks_of(windows: Array) -> Array:
    """The highest peak in the spectrum of each window's fine detail, over the mean power.

    Only the sign of the detail counts, so a faint pattern that fills a window outweighs an edge.
    """
    from scipy import fft

    if min(windows.shape[-2:]) < WIDEST:
        return np.zeros(len(windows))
    detail = 25 * windows[..., 2:-2, 2:-2] - box_sums(windows, 5, 5)
    signs = np.where(detail > 0, np.float32(1), np.float32(-1))
    rows, columns = signs.shape[-2:]
    frequency = np.hypot(*np.ix_(fft.fftfreq(rows), fft.rfftfreq(columns)))
    amplitudes = abs(fft.rfft2(signs, norm="ortho")) * (frequency > 1 / WIDEST)
    return amplitudes.max(axis=(1, 2, 3)) ** 2


def _shows_a_screen(window: Array, sure: float) -> bool:
    """The network takes heavy noise for a screen too, so what it removes must also repeat."""
    change, odds = photographs.tried("descreen", window[None])
    return bool(odds.mean() > sure and peaks_of(change)[0] > PEAKED)


def has_screen(image: Any, sure: float = SURE) -> bool:
    """Whether some window of a sample shows a screen."""
    windows = blocks(image, photographs.WINDOW, WINDOWS, whole_up_to=0)
    return any(_shows_a_screen(window, sure) for window in windows[peaks_of(windows) > PEAKED])


def looks_screened(image: Any) -> bool:
    """Whether a screen shows at a glance. The network sees one small window at most."""
    windows = blocks(image, GLANCE, WINDOWS // 2 + 1, whole_up_to=0)
    peaks = peaks_of(windows)
    return bool(peaks.max() > PLAIN_TO_SEE) and _shows_a_screen(windows[peaks.argmax()], SURE)


class Descreen(Retoucher):
    name = "descreen"
    switch = "Remove a printer's dots"

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        shot, strength = shots[0], self.settings.model.strength
        if idle := self.idle_for(shot):
            return idle
        if not has_screen(shot.pixels, SURE - LOG_ODDS_SLOPE * np.log(max(strength, 1))):
            return Plan(name=self.name, shape=shot.shape, found=("no printer's dots",))
        turns = min(max(WORK // math.prod(shot.shape[1:]), 1), TURNS)
        return Retouching(
            name=self.name,
            shape=shot.shape,
            found=("a printer's dots or a paper's pattern",),
            action="removed the pattern",
            retouched=partial(descreened, turns=turns),
            strength=strength,
            descreens=True,
        )


STEP = Descreen
