"""Fits the level of a microscope's prior, on simulated stacks."""

import warnings

import numpy as np
from scipy import ndimage, optimize, signal
from simulation import between

import imrestore
from imrestore.blur.optics import Lens, microscope_psf
from imrestore.image.arrays import spread
from imrestore.steps.deblur import roughness

SIZE, STACKS, FACTORS = (32, 64, 64), 150, 4.0 ** np.arange(5)
FRAME = np.s_[6:-6, 12:-12, 12:-12]


def specimen(rng):
    """Beads, blobs, or cells that are stained throughout or only on their membranes."""
    points = np.zeros(SIZE)
    points[*rng.integers(2, np.subtract(SIZE, 2), (int(between(rng, 30, 600)), 3)).T] = 1
    points *= rng.uniform(0.3, 1, SIZE)
    if rng.random() < 0.45:
        return ndimage.gaussian_filter(points, rng.uniform(0.3, 1.3) * np.array([0.6, 1, 1]))
    texture, cells = (
        ndimage.gaussian_filter(rng.standard_normal(SIZE), width)
        for width in (between(rng, 0.8, 2), between(rng, 1.5, 6))
    )
    inside = cells > np.quantile(cells, rng.uniform(0.5, 0.97))
    inside = inside & ~ndimage.binary_erosion(inside) if rng.random() < 0.4 else inside
    return inside * np.exp(rng.uniform(0, 0.6) * texture / texture.std())


def case(rng):
    """Returns the logarithms that the rule weighs, and the error in dB at each factor."""
    truth, across, confocal = specimen(rng), rng.uniform(0.07, 0.13), rng.random() < 0.4
    if rng.random() < 0.4:  # nothing lies outside the stack
        truth = np.pad(truth[FRAME], [(part.start,) for part in FRAME])
    voxel = (rng.uniform(2, 3) * across, across, across)
    psf = microscope_psf(Lens(1.4, 0.52, 1.515), confocal, voxel, (19, 39, 39))
    light = signal.fftconvolve(truth, psf, "same")[FRAME].clip(0)
    light = light / light.max() + rng.choice([0, between(rng, 0.01, 5)])
    z = rng.poisson(between(rng, 15, 1000 if confocal else 50000) * light) + rng.normal(
        100, rng.uniform(0, 2), light.shape
    )
    blur = f"{'confocal' if confocal else 'widefield'}:1.4,520,1.515"
    runs = [imrestore.deblur(z.astype("f"), blur, spacing=voxel, strength=f) for f in FACTORS]
    scores = np.array([np.corrcoef(run.image.ravel(), truth[FRAME].ravel())[0, 1] for run in runs])
    contrast = roughness.light_and_contrast(z[None, None], max(runs[0].noise.black, 0), 1)[1]
    return np.log([np.e, contrast, runs[0].lam * spread(z)]), 10 * np.log10(1 - scores**2)


def losses(weights, cases):
    """Against each stack's best factor."""
    return np.array([np.interp(weights @ x, np.log(FACTORS), dB) - min(dB) for x, dB in cases])


if __name__ == "__main__":
    warnings.simplefilter("ignore", imrestore.RestoreWarning)
    roughness.FACTOR, roughness.POWERS, generator = 1, (0, 0), np.random.default_rng(0)
    cases = [case(generator) for _ in range(STACKS)]
    best = optimize.minimize(
        lambda w: losses(w, cases).mean(), [0, 1.5, 0.2], method="Nelder-Mead"
    ).x
    print(f"FACTOR, POWERS = {np.exp(best[0]):.1f}, ({best[1]:.2f}, {best[2]:.2f})")
    lost = losses(best, cases)
    print(f"# {lost.mean():.2f} dB short of the best, and at most {lost.max():.2f}")
