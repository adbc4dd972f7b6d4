"""Fits the allowances for a wrong PSF, on simulated photographs of the pictures in training/. It
also shows when they would have a blur undone, beside the bar that is in use.
"""

import itertools
import sys
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import simulation as sim
from scipy.ndimage import gaussian_filter
from simulation import blurs

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from blurring import aligned_psnr
from common import data_path, main

import imrestore
from imrestore.blurs import blind
from imrestore.blurs.extent import Look
from imrestore.blurs.pyramid import Pyramid
from imrestore.diagnosis import blur

SIDE = 288
PERFECT = 38  # dB, past which a picture cannot be seen to differ
HARM = 4  # how many times more a loss counts than a gain


@cache
def cases(count=90):
    """Every third is sharp, or has a sharp half."""
    scenes, rng = sim.Scenes(sim.pictures_in(data_path("training"))), np.random.default_rng(1)
    sharp = np.arange(SIDE) > np.array([[SIDE], [SIDE // 2]])
    wheres = itertools.cycle((1, 1, sharp[0], 1, 1, sharp[1]))
    found = []
    for where in itertools.islice(wheres, count):
        scene = blurs.lit(blurs.scene(scenes, SIDE, rng), rng)
        z, clean, psf, *_ = blurs.photograph(scene, blurs.drawn_psf(rng), rng, where)
        found.append((z.mean(axis=0), clean.mean(axis=0), psf, np.ndim(where) == 0))
    return found


def gain(z, clean, psf=None):
    with warnings.catch_warnings(action="ignore"):
        image = imrestore.deblur(z, psf, tol=0, max_iter=20).image
    after, before = (min(aligned_psnr(each, clean), PERFECT) for each in (image, z))
    return after - before


def worth():
    """Every blur that the judge hopes anything of is undone, and then the best bar is sought."""
    rows, search = [], blind.found_in

    def noted(pyramid: Pyramid, *others):
        found = search(pyramid, *others)
        rows.append([Look.at(pyramid.under(blind.USUAL).overview).sharpness(), found.gain])
        return found

    with mock.patch.multiple(blind, WORTH=(0, 0), found_in=noted):
        gains = np.array([gain(z, clean) for z, clean, *_ in cases()])
    (sharpness, hoped), values = np.transpose(rows), np.where(gains < 0, HARM * gains, gains)

    def score(bar):
        """The bar is soft, so that no single picture places it."""
        return np.mean(values * (1 + np.tanh((hoped - bar[0] - bar[1] * sharpness) / 0.5)) / 2)

    best = max(itertools.product(np.arange(1, 20) / 10, np.arange(25) / 2), key=score)
    for name, bar in (("fitted", best), ("in use", blind.WORTH)):
        print(f"WORTH = ({bar[0]}, {bar[1]})  # {name}: {score(bar):.2f} dB")


def allowance():
    """The gain for each value. A measured PSF is the true one with smooth errors of a third."""
    rng, blurred = np.random.default_rng(1), [case[:3] for case in cases() if case[3]][:16]
    wrong = [
        psf * np.exp(1.2 * gaussian_filter(rng.standard_normal(psf.shape), 1))
        for *_, psf in blurred
    ]
    for name, psfs in (("MISFIT", wrong), ("PSF_ERROR", [None] * len(wrong))):
        for value in getattr(blur, name) * 1.5 ** np.arange(-2, 2):
            with mock.patch.object(blur, name, value):
                gains = [gain(z, x, psf) for (z, x, _), psf in zip(blurred, psfs, strict=True)]
            print(f"{name} = {value:.2g}  # {np.mean(gains):.2f} dB", flush=True)


if __name__ == "__main__":
    main(__doc__, worth, allowance)
