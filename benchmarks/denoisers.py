"""Other people's denoisers, on one thread. They take and give floats on the [0, 1] scale."""

import numpy as np
from kept import made_with
from skimage import restoration


@made_with("bm3d", "bm4d")
def bm3d(z, sigma, exact=True):
    """Without `exact` variances it is the method of 2007, and four times as fast."""
    import bm3d as package

    profile = package.BM3DProfile()
    profile.num_threads = 1
    if not exact:
        profile.nf = 0
    return (package.bm3d_rgb if z.ndim == 3 else package.bm3d)(z, sigma, profile)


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
