"""The figures of docs/speckle.md: simulated speckle, beside filters that the truth has tuned."""

from functools import partial

import numpy as np
from common import eight_bit, gains, heading, kodak_crops, main, maximise, psnr, row
from scipy import ndimage
from skimage import restoration

import imrestore


def echoes(power, widths, looks, rng):
    """The intensity of many scatterers, and its expectation."""
    waves = rng.standard_normal((2 * looks, *power.shape)) * np.sqrt(power)
    gain = np.sum(ndimage.gaussian_filter(np.pad([[1.0]], 15), widths) ** 2)
    z = np.mean(ndimage.gaussian_filter(waves, (0, *widths)) ** 2, axis=0) / gain
    return z, ndimage.gaussian_filter(power, np.divide(widths, 2**0.5))


def ultrasound(scene, rng):
    """The input, its truth, and functions from the input to what is filtered and what is scored."""
    widths = rng.uniform(0.7, 1.5), rng.uniform(1.3, 3)
    z, truth = (
        0.25 + np.log10(a) / 6 for a in echoes(3000**scene, widths, rng.integers(1, 4), rng)
    )
    return eight_bit(z), truth + np.mean(z - truth), np.asarray, np.asarray


def radar(scene, rng):
    z, truth = echoes((0.1 + scene) ** 2, (rng.uniform(0.4, 0.9),) * 2, 1, rng)
    return np.sqrt(z), np.log(truth), np.square, lambda power: np.log(power.clip(1e-5))


def scores(z, truth, filtered, scored):
    def quality(image):
        return psnr(scored(image), truth)

    def on_logarithm(weight):
        start = z if filtered is np.asarray else np.log(ndimage.gaussian_filter(z**2, 0.8))
        x = restoration.denoise_tv_chambolle(start, weight, eps=1e-5, max_num_iter=150)
        return quality(x if filtered is np.asarray else np.exp(x) * np.mean(z**2 / np.exp(x)))

    blurred = partial(ndimage.gaussian_filter, filtered(z))
    return {
        "input": quality(filtered(z)),
        "Gaussian filter": maximise(lambda width: quality(blurred(width)), 2.5)[1],
        "TV on the logarithm": maximise(on_logarithm, 0.2 if filtered is np.asarray else 1, 1.7)[1],
        "default": quality(filtered(imrestore.denoise(z, noise="speckle").image)),
        "`--config best`": quality(
            filtered(imrestore.denoise(z, noise="speckle", config="best").image)
        ),
    }


def simulated():
    heading("Speckle", "pictures", "method", "mean gain", "least gain", "harmed")
    for kind in ultrasound, radar:
        rng = np.random.default_rng(0)
        found = [scores(*kind(crop.mean(axis=2), rng)) for crop in kodak_crops(192)]
        before, *names = found[0]
        for name in names:
            row(kind.__name__, name, *gains(*([each[k] for each in found] for k in (name, before))))


if __name__ == "__main__":
    main(__doc__, simulated)
