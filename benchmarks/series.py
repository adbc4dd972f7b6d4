"""The figures for series in docs/science.md. Times are CPU seconds on one thread."""

from functools import partial

import numpy as np
from common import heading, main, psnr, race, row
from scipy import ndimage

import imrestore


def field(rng, size, width):
    smooth = ndimage.gaussian_filter(rng.standard_normal(size), width)
    return smooth / smooth.std()


def diffusion_scan(rng, size=(18, 24, 24), directions=64, b=1.0):
    """One plain volume, and one for each direction, of a head with fluid, grey matter and two
    crossing families of fibres. `b` is in ms/µm², and white matter has a plain signal near 1.
    """
    gradients = rng.standard_normal((directions, 3))
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
    gradients = np.vstack([np.zeros(3), gradients])
    weighting = b * gradients.any(axis=1).reshape(-1, 1, 1, 1)

    def fibres():
        axis = np.stack([field(rng, size, 3) for _ in range(3)])
        cosines = np.tensordot(gradients, axis / np.linalg.norm(axis, axis=0), 1)
        return np.exp(-weighting * (0.3 + 1.4 * cosines**2))

    tissue = field(rng, size, 1.5)
    white, fluid = (0.5 - 2 * tissue).clip(0, 1), (2 * tissue - 1.5).clip(0, 1)
    crossing = (0.3 * field(rng, size, 1.5)).clip(0, 0.5)
    signal = white * ((1 - crossing) * fibres() + crossing * fibres())
    signal += 1.3 * (1 - white - fluid) * np.exp(-0.8 * weighting)
    signal += 2.5 * fluid * np.exp(-3 * weighting)
    head = sum(axis**2 for axis in np.ix_(*(np.linspace(-1, 1, n) for n in size))) < 1.2
    return signal * head * (1 + 0.05 * rng.standard_normal(size))


def magnitude(rng, clean, sigma):
    """With Rician noise, which is strongest in the middle, as it is with an array of coils."""
    level = sigma * (1.2 - 0.4 * np.linspace(-1, 1, clean.shape[-1]) ** 2)
    return np.hypot(*(level * rng.standard_normal((2, *clean.shape)) + [clean, 0 * clean]))


def psnr_within(result, truth):
    head = truth[0] > 0
    return psnr(result[:, head], truth[:, head])


def diffusion():
    """DIPY's patch is the smallest with more voxels than volumes, as its manual advises, and also
    the next larger. It has the better score and the shorter time of the two.
    """
    from dipy.denoise.localpca import mppca

    columns = ("volumes", "b", "SNR", "input", "DIPY", "`denoise`", "with `--noise rician`")
    heading("Diffusion", *columns, "time over DIPY's")
    for directions, b, snr in ((30, 1, 15), (64, 1, 10), (64, 1, 30), (90, 2.5, 30)):
        rng = np.random.default_rng(1)
        clean = diffusion_scan(rng, directions=directions, b=b)
        z = magnitude(rng, clean, 1 / snr).astype("f")
        ours = partial(imrestore.denoise, z, channel_axis=0, threads=1)
        peers = [partial(mppca, z.T.copy(), patch_radius=radius) for radius in (2, 3)]
        ((result, seconds),) = race([ours], 2)
        theirs = race(peers, 1)
        row(
            directions + 1,
            f"{1000 * b:g}",
            snr,
            psnr_within(z, clean),
            max(psnr_within(image.T, clean) for image, _ in theirs),
            psnr_within(result.image, clean),
            psnr_within(ours(noise="rician").image, clean),
            seconds / min(time for _, time in theirs),
        )


if __name__ == "__main__":
    main(__doc__, diffusion)
