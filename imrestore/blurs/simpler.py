"""A PSF that was found may have stray taps, which echo the scene. A simpler one has none."""

import itertools
import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from imrestore.blurs.shapes import blur_model
from imrestore.blurs.spectra import Spectra
from imrestore.blurs.support import centred, pruned
from imrestore.config.schema import Limits
from imrestore.images.arrays import Array

# The least correlation of the two PSFs. A Gaussian has no gaps by which the spectrum could tell.
ALIKE = {"motion": 0.7, "disk": 0.8, "gaussian": 0.95}
STEPS = {"motion": [1.0, 3.0], "disk": [0.3], "gaussian": [0.2]}
TAP = 12  # what each free tap costs, in the loss per frequency times the pixels
SMOOTH = 0.006  # the loss that a Gaussian is let off, so that only clear gaps speak against it


def simplest(psf: Array, images: Array, widest: int) -> tuple[Array, str | None]:
    """Whichever explains the spectra of the grey images best for its number of taps: this PSF, its
    core, or a named shape that is like it. A named shape comes with its text for --blur.
    """
    core = centred(pruned(psf, 0.3, 0.1))
    # Its islands are either pieces of one shape, or the heaviest is the shape and others echo it.
    heaviest = centred(pruned(psf, 0.3, 1))
    cores = [core] if heaviest.shape == core.shape else [core, heaviest]
    spectra = Spectra(images, psf.shape)
    choices: list[tuple[float, Array, str | None]] = [
        (spectra.fit(free).loss + TAP * np.count_nonzero(free) / images.size, free, None)
        # The spectrum hardly feels the loss of a near fringe, which the picture does.
        for free in ((psf, core) if core.size < psf.size / 4 else (psf,))
    ]
    for kind, part in (("gaussian", core), *itertools.product(("motion", "disk"), cores)):
        like = psf if kind == "gaussian" else part
        likeness, numbers = _climbed(partial(_likeness, like), kind, _guesses(part)[kind])
        if likeness < ALIKE[kind]:
            continue
        if kind == "gaussian":
            loss = spectra.fit(psf).loss - SMOOTH
        else:  # the gaps in the spectrum give the size more exactly
            score, numbers = _climbed(lambda shape: -spectra.fit(shape).loss, kind, numbers)
            loss = -score
        if max((shape := _shape(name := _name(kind, numbers))).shape) <= widest:
            choices.append((loss, shape, name))
    return min(choices, key=lambda choice: choice[0])[1:]


def _guesses(psf: Array) -> dict[str, list[float]]:
    """The numbers of each named shape that has this PSF's second moments."""
    moments = np.cov(np.indices(psf.shape).reshape(2, -1), aweights=psf.ravel(), bias=True)
    (narrow, wide), axes = np.linalg.eigh(moments + np.eye(2) / 12)
    degrees, spread = math.degrees(math.atan2(-axes[0, 1], axes[1, 1])), (narrow * wide) ** 0.25
    return {
        "motion": [(12 * wide) ** 0.5, degrees % 180],
        "disk": [2 * spread],
        "gaussian": [1.2 * spread],
    }


def _name(kind: str, numbers: list[float]) -> str:
    return f"{kind}:" + ",".join(f"{round(n, 2):g}" for n in (max(numbers[0], 0.1), *numbers[1:]))


def _shape(name: str) -> Array:
    return blur_model(name, Limits()).psf


def _climbed(
    score: Callable[[Array], float], kind: str, numbers: list[float]
) -> tuple[float, list[float]]:
    """The highest score of such a shape near these numbers, and its numbers, by pattern search."""
    at, moves = np.array(numbers), np.diag(STEPS[kind])
    scored = cache(lambda name: score(_shape(name)))
    for scale in (1, 1, 1, 0.5, 0.25):
        near = (at, *(at + scale * moves), *(at - scale * moves))
        at = max(near, key=lambda numbers: scored(_name(kind, numbers.tolist())))
    return scored(_name(kind, at.tolist())), at.tolist()


def _likeness(a: Array, b: Array) -> float:
    """Their correlation at the best shift, to a third of a pixel."""
    from scipy import fft

    rows, columns = (
        fft.next_fast_len(max(sizes) + 4) for sizes in zip(a.shape, b.shape, strict=True)
    )
    product = fft.rfft2(a, (rows, columns)) * fft.rfft2(b, (rows, columns)).conj()
    finer = np.insert(product, [(rows + 1) // 2] * 2 * rows, 0, axis=0)
    peak = 9 * fft.irfft2(finer, (3 * rows, 3 * columns)).max()
    return float(peak / np.linalg.norm(a) / np.linalg.norm(b))
