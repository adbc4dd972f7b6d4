"""Other people's denoisers, on one thread. They take and give floats on the [0, 1] scale."""

import numpy as np
from kept import made_with
from scipy import fft
from skimage import restoration

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def one_thread():
    from bm3d import BM3DProfile

    profile = BM3DProfile()
    profile.num_threads = 1
    return profile


@made_with("bm3d", "bm4d")
def bm3d(z, sigma):
    import bm3d as package

    return (package.bm3d_rgb if z.ndim == 3 else package.bm3d)(z, sigma, one_thread())


def noise_spectrum(noise, reach=12):
    """The power in each opponent colour, smoothed by tapering the covariance to zero at `reach`."""
    noise = noise @ OPPONENT.T if noise.ndim == 3 else noise[..., None]
    power = abs(fft.fft2(noise - noise.mean(axis=(0, 1)), axes=(0, 1))) ** 2
    down, across = ((1 - abs(fft.fftfreq(n, 1 / n)) / reach).clip(0) for n in noise.shape[:2])
    covariance = fft.ifft2(power, axes=(0, 1)) * np.outer(down, across)[..., None]
    return fft.fft2(covariance, axes=(0, 1)).real.clip(1e-9)


@made_with("bm3d", "bm4d")
def correlated_bm3d(z, spectrum, factor):
    """For the noise of `noise_spectrum`, taken to be `factor` times as strong."""
    import bm3d as package

    vars(np).setdefault("trapz", np.trapezoid)  # bm4d 4.2 calls it by a name that NumPy dropped
    if z.ndim == 2:
        return package.bm3d(z, factor**2 * spectrum[..., 0], one_thread())
    return package.bm3d(z @ OPPONENT.T, factor**2 * spectrum, one_thread()) @ OPPONENT


@made_with("bm3d", "bm4d")
def anscombe_bm3d(z, photon, factor):
    """For photon noise, which a square root makes even. One photon adds `photon` to a pixel."""
    return photon * ((bm3d(2 * np.sqrt(z / photon + 3 / 8), factor) / 2) ** 2 - 1 / 8)


@made_with("opencv-python-headless")
def nl_means(z, sigma, patch, lab=0):
    """OpenCV's non-local means. With `lab` it works in CIELAB, that many times harder on colour."""
    import cv2

    cv2.setNumThreads(1)
    stored, h = np.rint(255 * z.clip(0, 1)).astype(np.uint8), 255 * sigma
    if lab:
        bgr = cv2.fastNlMeansDenoisingColored(stored[..., ::-1].copy(), None, h, lab * h, patch)
        return bgr[..., ::-1] / 255
    return cv2.fastNlMeansDenoising(stored, None, h, patch) / 255


@made_with("scikit-image")
def filled_extremes(z):
    """Salt and pepper is plain to see, so only the black and the white pixels need replacing."""
    return restoration.inpaint_biharmonic(z, (z <= 0) | (z >= 1))
