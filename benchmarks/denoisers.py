"""Other people's denoisers, on one thread. They take and give floats on the [0, 1] scale."""

import numpy as np
from kept import made_with


def one_thread():
    from bm3d import BM3DProfile

    profile = BM3DProfile()
    profile.num_threads = 1
    return profile


@made_with("bm3d", "bm4d")
def bm3d(z, sigma):
    import bm3d as package

    return (package.bm3d_rgb if z.ndim == 3 else package.bm3d)(z, sigma, one_thread())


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
