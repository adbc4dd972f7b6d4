"""The peers of steps.py, which prints their docstrings. They measure the wait, not the quality.

Non-local means also stands in for the steps that no library has. Each loads its own libraries, so
that they count in nobody else's memory.
"""

import numpy as np
from step_inputs import SHAKE


def non_local_means(picture):
    """OpenCV's non-local means."""
    import cv2

    return cv2.fastNlMeansDenoisingColored(picture, None, 10, 10)


def temporal_means(*shots):
    """OpenCV's non-local means over all shots."""
    import cv2

    return cv2.fastNlMeansDenoisingColoredMulti(shots, len(shots) // 2, len(shots), None, 10, 10)


def richardson_lucy(picture):
    """30 steps of Richardson-Lucy, told the blur."""
    from blurring import named
    from deconvolvers import lucy
    from scipy import fft

    psf = named(SHAKE).astype(np.float32)
    with fft.set_workers(-1):
        return [lucy(plane / 255, psf, psf.shape, 30) for plane in np.moveaxis(picture, -1, 0)]


def biharmonic(picture, mask):
    """scikit-image's biharmonic fill."""
    from skimage import restoration

    return restoration.inpaint_biharmonic(picture, mask > 0, channel_axis=-1)


def back_projection(sinogram):
    """scikit-image's filtered back-projection."""
    from skimage import transform

    return transform.iradon(sinogram)


def sense(kspace):
    """30 conjugate gradients of SENSE, in SciPy."""
    from scipy import fft
    from scipy.sparse.linalg import LinearOperator, cg

    z = fft.ifftshift(kspace, (1, 2))
    sampled = z.any(axis=0)
    centre = np.outer(*(abs(fft.fftfreq(n, 1 / n)) < 8 for n in sampled.shape))
    with fft.set_workers(-1):
        maps = fft.ifft2(z * centre)
        maps /= np.linalg.norm(maps, axis=0)

        def adjoint(y):
            return np.sum(maps.conj() * fft.ifft2(y), axis=0).ravel()

        def normal(x):
            return adjoint(sampled * fft.fft2(maps * x.reshape(sampled.shape)))

        matrix = LinearOperator((sampled.size,) * 2, normal, dtype=z.dtype)
        return cg(matrix, adjoint(z), rtol=0, maxiter=30)[0]
