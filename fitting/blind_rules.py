"""Fits the constants of blind deblurring, on simulated photographs of the pictures in training/.

The limits in imrestore/blurs/detection.py are not fitted. They were set by trial, with the
benchmarks' pictures in view, and `limits` only shows what the training pictures would suggest.
"""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from unittest import mock

from blurring import aligned_psnr, named, photographed, shake
from common import MissingPicture, main, middle

import imrestore
from imrestore.blurs import blind, detection
from imrestore.blurs.model import BlurModel
from imrestore.blurs.regions import Regions
from imrestore.blurs.shapes import WIDEST
from imrestore.diagnosis import blur
from imrestore.steps.deblur import Deblur

RATIO = 1.5  # between the values that are tried
WORTH = 0.05  # dB, that a move must gain to be more than chance


@cache
def cases(count=15, side=288):
    """The photograph, the scene and the PSF. Every other photograph is a JPEG."""
    paths = sorted(Path(os.environ.get("IMRESTORE_TEST_DATA", ""), "training").glob("*.png"))
    if not paths:
        raise MissingPicture("training/")
    rng, found = np.random.default_rng(0), []
    for i, path in enumerate(paths[:: len(paths) // count][:count]):
        with Image.open(path) as image:
            grey = image.convert("L").reduce(2 if min(image.size) >= 2 * side else 1)
        clean = middle(np.asarray(grey, "f") / 255, side)
        plain = (named("disk:3.5"), named("motion:15,25"), named("gaussian:1.6"))
        psf = (shake(15, rng), shake(25, rng), *plain)[i % 5]
        found.append((photographed(clean, psf, rng, 0.005, 92 * (i % 2)), clean, psf))
    return found


def found_psf(z, tuning):
    regions = Regions.of(z[None, None])
    return blind.estimated_psf(regions, regions.sigma, WIDEST, tuning)


def quality(z, clean, psf, **options):
    return aligned_psnr(imrestore.deblur(z, psf, tol=0, max_iter=20, **options).image, clean)


def estimation():
    """One round of coordinate ascent from the values in use."""

    def score(tuning):
        return np.mean([quality(z, x, found_psf(z, tuning), lam=1500) for z, x, _ in cases()])

    tuning = blind.Tuning()
    best = score(tuning)
    for name in tuning._fields:
        for ratio in (RATIO, 1 / RATIO):
            other = tuning._replace(**{name: float(f"{getattr(tuning, name) * ratio:.2g}")})
            if (new := score(other)) > best + WORTH:
                tuning, best = other, new
                break
        print(f"{name} = {getattr(tuning, name)}  # {best:.2f} dB", flush=True)


def allowance():
    """The PSNR for each value. A measured PSF is the true one with smooth errors of a third."""
    rng = np.random.default_rng(1)
    wrong = [
        psf * np.exp(1.2 * gaussian_filter(rng.standard_normal(psf.shape), 1))
        for *_, psf in cases()
    ]
    found = [found_psf(z, blind.Tuning()) for z, *_ in cases()]
    for name, psfs in (("MISFIT", wrong), ("PSF_ERROR", found)):
        for value in getattr(blur, name) * RATIO ** np.arange(-2, 3):
            scores = []
            for (z, clean, _), psf in zip(cases(), psfs, strict=True):
                error = value * Regions.of(z[None, None]).contrast * (psfs is found)
                given = blur.Blur(BlurModel(psf / psf.sum()), model_error=error)
                with (
                    mock.patch.object(blur, name, value),
                    mock.patch.object(Deblur, "blur_of", return_value=given),
                ):
                    scores.append(quality(z, clean, psf))
            print(f"{name} = {value:.2g}  # {np.mean(scores):.2f} dB", flush=True)


def limits():
    """The SHARP that four in five sharp pictures stay under, and the least CLEAR that is safe."""
    widths = [detection.width(found_psf(clean, blind.Tuning())) for _, clean, _ in cases()]
    ratios = []
    for z, *_ in cases():
        regions = Regions.of(z[None, None])
        sigma = max(regions.sigma, blur.PSF_ERROR * regions.contrast)
        each = detection.log_likelihood_ratios(found_psf(z, blind.Tuning()), regions.grey, sigma)
        ratios.append(np.quantile(each, detection.DISSENT))
    print(f"SHARP = {np.quantile(widths, 0.8):.2f}\nCLEAR > {-min(ratios):.2f}")


if __name__ == "__main__":
    main(__doc__, estimation, allowance, limits)
