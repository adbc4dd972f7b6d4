"""Removes the artefacts of JPEG, WebP and AVIF, whatever was done to the picture afterwards.

A picture gets either this network or the denoiser, which allows for a JPEG's tables. After the
network, the noise that is left can no longer be told from texture. docs/networks.md has its limits.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.colour import LUMA
from imrestore.image.shot import Shot
from imrestore.networks import photographs
from imrestore.noise import Noise
from imrestore.steps.retouching import Retouching, is_photograph

WINDOWS = 9
# fitting/wear_rules.py fits these two.
WORTHWHILE = 0.6  # dB of expected gain, which no lossless picture reaches
MISTAKEN = 2.2  # times the artefacts' σ, up to which they are themselves read as noise
ON_A_PRINT = 2**0.5  # in its place. A print has grain, so they must be most of the variance.
CAMERA_STEP = 10  # cameras quantise the lowest frequencies more finely. It is about quality 65.
ROUNDING = 1 / 3  # the σ of rounding to a step is 1/√12 of it, and this leaves a margin
EDGE = 0.1  # a step that is higher than those between the flat blocks of a coarse JPEG
DRAWN = 1 / 4  # of the edges, that may have a faint step beside them, as between like colours

without_artefacts = partial(photographs.restored, "compression")


class Artefacts(NamedTuple):
    """What the network makes of a picture's luma.

    Every lossy codec damages the luma. Soft colour is no evidence: many lossless pictures have it.
    """

    gain: float  # that it expects, in dB
    sigma: float  # of what it removes

    @classmethod
    def of(cls, image: Any) -> "Artefacts":
        windows = photographs.windows_of(image, WINDOWS)
        if windows.shape[1] == 3:  # in 8-bit levels, like the grey pictures of its training
            windows = np.rint(255 * np.einsum("kc,wcij->wkij", LUMA, windows)) / 255
        # Most pictures have no artefacts, and two windows with some detail tell that.
        by_detail = np.argsort(abs(np.diff(windows)).mean(axis=(1, 2, 3)))
        few = by_detail[len(windows) // 2 :: 3]
        changes, gains = photographs.tried("compression", windows[few])
        if len(few) < len(windows) and gains.mean(axis=(1, 2)).max() > WORTHWHILE / 2:
            changes, gains = photographs.tried("compression", windows)
        return cls(float(gains.mean()), float(changes.std()))

    def explain(self, sigma: float, tables: Array | None, of_a_print: bool = False) -> bool:
        """Whether noise of this σ is only the artefacts, mistaken for it.

        In a JPEG that a camera may have saved, the noise is real, unless the artefacts pass the
        error of its rounding and so come from an earlier compression.
        """
        if sigma and tables is not None:
            step = tables[0, :3, :3].mean()
            if step < CAMERA_STEP and 255 * self.sigma < ROUNDING * step:
                return False
        return sigma <= (ON_A_PRINT if of_a_print else MISTAKEN) * self.sigma


def is_drawn(image: Any) -> bool:
    """Whether the edges are hard and the colours between them flat, where a codec would ring.

    The blocks of pixel art would otherwise pass for those of a JPEG.
    """
    steps = abs(np.diff(photographs.windows_of(image, WINDOWS))).max(axis=1)
    is_edge = steps > EDGE
    is_faint = (steps > 0) & ~is_edge
    beside_faint = is_edge[..., 1:-1] & (is_faint[..., :-2] | is_faint[..., 2:])
    return bool(beside_faint.sum() < is_edge.sum() * DRAWN)


def removal(
    shot: Shot, noise: Noise | None, strength: float, of_a_print: bool = False
) -> Retouching | None:
    """The plan, if compression is what is most wrong with a photograph that shows this noise."""
    if shot.origin.is_measurement or shot.mean or not is_photograph(shot):
        return None
    if min(shot.shape[1:]) < 2:  # artefacts lie in the steps between pixels
        return None
    tables = shot.origin.quantisation
    if (noise and noise.has_outliers) or (tables is None and is_drawn(shot.pixels)):
        return None
    artefacts = Artefacts.of(shot.pixels)
    if artefacts.gain < WORTHWHILE:
        return None
    if noise and not artefacts.explain(noise.sigma, tables, of_a_print):
        return None
    return Retouching(
        name="compression",
        shape=shot.shape,
        found=("artefacts of compression" if tables is None else "JPEG artefacts",),
        action="removed the artefacts",
        retouched=without_artefacts,
        strength=strength,
    )
