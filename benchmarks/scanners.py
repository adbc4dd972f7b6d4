"""Other people's CT reconstructions, each with a way to tune it against the truth."""

import tempfile

import numpy as np
from common import psnr, tune
from skimage import data, transform

FOLDER = tempfile.TemporaryDirectory()  # where svmbir keeps its matrix between calls
FILTERS = ("ramp", "shepp-logan", "cosine", "hamming", "hann")
SHAPES = ({}, {"p": 1.0, "T": 0.1})  # svmbir's default prior, and one that is near total variation


def phantom(side):
    return transform.resize(data.shepp_logan_phantom(), (side, side))


def back_projection(sinogram, degrees, name):
    return transform.iradon(sinogram, degrees, filter_name=name).clip(0)


def best_filter(sinogram, degrees, clean):
    return max(FILTERS, key=lambda name: psnr(back_projection(sinogram, degrees, name), clean))


def sart_sweeps(sinogram, degrees, relaxation):
    x = None
    while True:
        x = transform.iradon_sart(sinogram, degrees, x, clip=(0, np.inf), relaxation=relaxation)
        yield x


def model_based(sinogram, degrees, shape, roughness, **limits):
    import svmbir

    # With an odd number of cells, its axis and its grid are ours.
    views = np.pad(sinogram.T, [(0, 0), (0, 1)])[:, None]
    options = {"num_threads": 1, "verbose": 0, "svmbir_lib_path": FOLDER.name} | shape | limits
    x = svmbir.recon(views, -np.radians(degrees + 90), sharpness=np.log2(roughness), **options)
    return x[0, :-1, :-1]


def best_model(sinogram, degrees, clean, shapes=SHAPES):
    """The shape and the roughness for `model_based`, and their dB."""
    return tune(lambda *s: psnr(model_based(sinogram, degrees, *s), clean), shapes, 2, ratio=2)
