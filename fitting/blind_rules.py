"""Fits the allowances for a wrong PSF, and how the colours follow the brightness, on simulated
photographs of the pictures in training/.
"""

import sys
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import simulation as sim
from scipy.ndimage import gaussian_filter
from simulation import blurs
from tuning import Constant, decibels, fit

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from blurring import aligned_psnr
from common import data_path, main

import imrestore
from imrestore.blur import diagnosis as blur
from imrestore.image.origin import Origin
from imrestore.image.shot import Shot
from imrestore.priors import Annealing
from imrestore.run.chain import Chain
from imrestore.run.python.call import Call
from imrestore.solvers.driver import Watch
from imrestore.steps.deblur import Deblur, camera, luma, psf_error
from imrestore.steps.deblur.camera import CameraDeblur

SIDE = 288
PERFECT = 38  # dB, past which a picture cannot be seen to differ


@cache
def photographs(count=60):
    scenes, rng = sim.Scenes(sim.pictures_in(data_path("training"))), np.random.default_rng(1)
    lit = (blurs.lit(blurs.scene(scenes, SIDE, rng), rng) for _ in range(count))
    return [blurs.photograph(scene, blurs.drawn_psf(rng), rng) for scene in lit]


def gain(shot, psf):
    z, clean = shot.z.mean(axis=0), shot.clean.mean(axis=0)
    image = imrestore.deblur(z, psf, tol=0, max_iter=20).image
    after, before = (min(aligned_psnr(each, clean), PERFECT) for each in (image, z))
    return after - before


def measured(shots):
    """Returns their PSFs with smooth errors of a third."""
    rng = np.random.default_rng(1)
    errors = (gaussian_filter(rng.standard_normal(shot.psf.shape), 1) for shot in shots)
    return [shot.psf * np.exp(1.2 * error) for shot, error in zip(shots, errors, strict=True)]


def allowance():
    """The gain for each value."""
    wrong = measured(shots := photographs()[:16])
    for name, psfs in (("MISFIT", wrong), ("PSF_ERROR", [None] * len(wrong))):
        for value in getattr(blur, name) * 1.5 ** np.arange(-2, 2):
            with mock.patch.object(blur, name, value):
                gains = list(map(gain, shots, psfs))
            print(f"{name} = {value:.2g}  # {np.mean(gains):.2f} dB", flush=True)


def colours():
    def loss(case):
        shot, psf = case
        return decibels(imrestore.deblur(shot.z, psf, channel_axis=0).image.clip(0, 1), shot.clean)

    jpegs = (shot for shot in photographs(120) if shot.tables is not None)
    shots = [shot for shot in jpegs if luma.colours_follow_luma(shot.z[None], 1)]
    constants = [Constant(name, luma.FITTED, name, 0.3) for name in luma.FITTED]
    with mock.patch.object(CameraDeblur, "_luma_is_enough", return_value=True):
        fit(constants, [*zip(shots, measured(shots), strict=True)], loss, 25, 5)


def deconvolved(shot, found, config):
    """The picture, once the blur that was `found` in it is undone."""
    step = CameraDeblur(Call("deblur", {"config": config}).settings)
    plan = step.plan([shot], step.diagnose_with(found, shot))
    return Chain((plan,)).run(shot.pixels, Watch()).image


def estimated(count=40, steps=10):
    """Fits the deconvolution to the PSFs that the search finds, for `deblur` and `fix` together."""
    search, cases = Deblur(Call("deblur", {}).settings), []
    for photograph in photographs(count):
        subsampling = 1 if photograph.tables is None else 2
        shot = Shot(photograph.z, Origin(quantisation=photograph.tables, subsampling=subsampling))
        if (found := search.blur_of([shot])).is_present:
            cases.append((shot, found, photograph.clean))
    schedule = CameraDeblur.short_annealing._asdict()
    constants = [
        Constant(name, home, name, 0.3)
        for home in (camera.FITTED, psf_error.FITTED)
        for name in home
    ]
    constants += [
        Constant(name, schedule, name, 0.3)
        for name in ("noise_level", "prior_weight", "colour_level")
    ]

    def loss(case):
        shot, found, clean = case
        CameraDeblur.short_annealing = Annealing(**schedule)
        images = (deconvolved(shot, found, config).clip(0, 1) for config in (None, "best"))
        return -np.mean([aligned_psnr(image.mean(axis=0), clean.mean(axis=0)) for image in images])

    fit(constants, cases, loss, steps, 4)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, allowance, colours, estimated)
