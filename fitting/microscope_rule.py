"""Fits how the lambda of a microscope's prior rises for sparse specimens, on simulated stacks."""

import warnings

import numpy as np
from scipy import ndimage, signal
from simulation import between

import imrestore
from imrestore.blurs import fluorescence
from imrestore.blurs.optics import Lens, microscope_psf
from imrestore.noise import recognised

SIZE, STACKS, FACTORS = (20, 40, 40), 40, 4.0 ** np.arange(-1, 4)


def specimen(rng):
    """Beads, blobs or textured cells."""
    points = np.zeros(SIZE)
    points[*rng.integers(2, np.subtract(SIZE, 2), (int(between(rng, 4, 150)), 3)).T] = 1
    points *= rng.uniform(0.3, 1, SIZE)
    if rng.random() < 0.55:
        return ndimage.gaussian_filter(points, rng.uniform(0.3, 1.3) * np.array([0.6, 1, 1]))
    texture, cells = (
        ndimage.gaussian_filter(rng.standard_normal(SIZE), width)
        for width in (between(rng, 0.8, 2), between(rng, 1.5, 6))
    )
    inside = cells > np.quantile(cells, rng.uniform(0.5, 0.97))
    return inside * np.exp(rng.uniform(0, 0.6) * texture / texture.std())


def case(rng):
    """Returns the concentration, and the error in dB at each factor on lambda."""
    truth, across, confocal = specimen(rng), rng.uniform(0.07, 0.13), rng.random() < 0.4
    voxel = (rng.uniform(2, 3) * across, across, across)
    psf = microscope_psf(Lens(1.4, 0.52, 1.515), confocal, voxel, (19, 39, 39))
    light = signal.fftconvolve(truth, psf, "same").clip(0)
    light = light / light.max() + rng.choice([0, between(rng, 0.01, 0.3)])
    z = rng.poisson(between(rng, 15, 300 if confocal else 3000) * light) + rng.normal(
        100, rng.uniform(0, 2), SIZE
    )
    blur = f"{'confocal' if confocal else 'widefield'}:1.4,520,1.515"
    images = (
        imrestore.deblur(z.astype("f"), blur, spacing=voxel, strength=1 / f).image for f in FACTORS
    )
    errors = [10 * np.log10(1 - np.corrcoef(x.ravel(), truth.ravel())[0, 1] ** 2) for x in images]
    return fluorescence.concentration(z[None, None], recognised(z[None, None])), errors


if __name__ == "__main__":
    warnings.simplefilter("ignore", imrestore.RestoreWarning)
    fluorescence.SPARSITY, generator = 0, np.random.default_rng(0)
    cases = [case(generator) for _ in range(STACKS)]
    for power in np.arange(0, 1.05, 0.1):
        gains = [e[1] - np.interp(power * np.log(c), np.log(FACTORS), e) for c, e in cases]
        print(f"SPARSITY = {power:.1f}  # {np.mean(gains):+.2f} dB, at least {min(gains):+.2f}")
