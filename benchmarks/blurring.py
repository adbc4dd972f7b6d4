"""Simulated shake and cameras, and the score for a restoration whose position is not known."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal

import imrestore


def named(blur, shape=(65, 65), **options):
    """The PSF of a text for --blur, as the picture that it makes of one point."""
    point = np.zeros(shape)
    point[*(n // 2 for n in shape)] = 1
    psf = imrestore.degrade(point, blur, boundary="periodic", **options)
    psf[psf < 1e-12] = 0
    return psf[ndimage.find_objects((psf > 0).astype(int))[0]]


def shake(size, rng):
    """The trace of a hand that wanders and pauses, about `size` pixels across."""
    speed = ndimage.gaussian_filter1d(rng.standard_normal((2, 2000)), 150, mode="wrap")[:, :1000]
    pauses = ndimage.gaussian_filter1d(rng.standard_normal(1000), 60, mode="wrap")
    path = (speed * np.exp(0.7 * pauses / pauses.std())).cumsum(axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * size / np.ptp(path, axis=1).max()
    half = np.ceil(abs(path).max(axis=1)).astype(int) + 2
    down, across = (
        np.exp(-((np.arange(-n, n + 1)[:, None] - at) ** 2) / (2 * 0.55**2))
        for n, at in zip(half, path, strict=True)
    )
    return down @ across.T / (down @ across.T).sum()


def photographed(clean, psf, rng, sigma=0.005, quality=92):
    """Blurred, with noise, and saved as JPEG, or with no `quality` just rounded to 8 bits."""
    taps = psf.reshape(psf.shape + (1,) * (clean.ndim - 2))
    wide = np.pad(clean, [(n // 2, n // 2) for n in taps.shape], "symmetric")
    z = signal.fftconvolve(wide, taps, "valid") + sigma * rng.standard_normal(clean.shape)
    z = np.rint(255 * z.clip(0, 1)).astype(np.uint8)
    if quality:
        Image.fromarray(z).save(file := io.BytesIO(), "JPEG", quality=quality)
        z = np.asarray(Image.open(file))
    return z.astype(np.float32) / 255


def aligned_psnr(image, clean, rim=15):
    """Without a rim, and at the best shift to a quarter of a pixel, as Levin et al. score."""
    image, inner = image.clip(0, 1), clean[rim:-rim, rim:-rim]
    height, width = inner.shape[:2]

    def error(at):
        (i, j), (u, v) = np.floor(at).astype(int).tolist(), np.mod(at, 1).tolist()
        rows = (1 - u) * image[i : i + height] + u * image[i + 1 : i + 1 + height]
        moved = (1 - v) * rows[:, j : j + width] + v * rows[:, j + 1 : j + 1 + width]
        return float(np.mean((moved - inner) ** 2))

    match = signal.correlate(image - image.mean(), inner - inner.mean(), "valid", "fft").squeeze()
    at = np.clip(np.unravel_index(match.argmax(), match.shape), 2, 2 * rim - 3)
    for step in (1, 0.5, 0.25):
        at = min((at + step * (np.array(move) - 1) for move in np.ndindex(3, 3)), key=error)
    return -10 * np.log10(max(error(at), 1e-10))
