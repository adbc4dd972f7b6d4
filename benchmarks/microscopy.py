"""The figures of docs/microscopy.md. Times are CPU seconds on one thread, the best of three."""

import warnings
from functools import partial

import numpy as np
import tifffile
from common import data_path, fastest, heading, main, row
from deconvolvers import best_stop, lucy, lucy_steps
from scipy import ndimage, signal

import imrestore
from imrestore.blur.optics import Lens, microscope_psf

VOXEL, SCENE = (0.3, 0.13, 0.13), (48, 128, 128)
FRAME = np.s_[12:36, 32:96, 32:96]  # the rest lies outside the stack, and sends haze into it
OFFSET = 100


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def scenes(rng):
    places = np.indices(SCENE) * np.reshape(VOXEL, (3, 1, 1, 1))
    centres = np.array([(7.1, 7.8, 7.1), (6.5, 12.3, 12.3), (8, 3.9, 13), (6.5, 13, 2.6)])
    inside = sum(((places.T - centre).T ** 2).sum(axis=0) < 2.6**2 for centre in centres)
    texture = ndimage.gaussian_filter(rng.standard_normal(SCENE), (0.7, 1.5, 1.5))
    yield "nuclei", inside * np.exp(0.5 * texture / texture.std())
    spots = rng.random(SCENE) * (rng.random(SCENE) < 1e-3)
    yield "spots", ndimage.gaussian_filter(spots, (0.5, 1, 1))
    beads = np.zeros(SCENE)  # all of which lie within the stack
    beads[FRAME] = rng.uniform(0.4, 1, beads[FRAME].shape) * (rng.random(beads[FRAME].shape) < 5e-4)
    yield "beads", ndimage.gaussian_filter(beads, (0.7, 1.2, 1.2))


def edges(z):
    return {"periodic": (0, 0, 0), "padded": tuple(n // 4 for n in z.shape)}


def cropped(psf, shape):
    cuts = [max((k - n + 1) // 2, 0) for k, n in zip(psf.shape, shape, strict=True)]
    return psf[*(slice(cut, k - cut) for cut, k in zip(cuts, psf.shape, strict=True))]


def best_lucy(z, psfs, truth):
    """The highest correlation, with its steps and its edges."""
    return max(
        (*best_stop(lucy_steps(z, psf, margins), partial(correlation, truth)), name)
        for psf in psfs
        for name, margins in edges(z).items()
    )


def simulated():
    columns = (
        "most photons in a voxel",
        "input",
        "`deblur`",
        "50 RL",
        "RL",
        "its steps",
        "its edges",
    )
    heading("Simulated stacks, correlation", "scene", "microscope", *columns)
    rng = np.random.default_rng(0)
    for name, scene in scenes(rng):
        for kind, photons in ("widefield", 2000), ("confocal", 30):
            psf = microscope_psf(Lens(1.4, 0.52, 1.515), kind == "confocal", VOXEL, (35, 63, 63))
            light = signal.fftconvolve(scene, psf, "same")[FRAME].clip(0)
            z = rng.poisson(light * photons / light.max()).astype("f") + OFFSET
            ours = imrestore.deblur(z, f"{kind}:1.4,520,1.515", spacing=VOXEL).image
            peer, *how = best_lucy(z - OFFSET, (psf, cropped(psf, z.shape)), scene[FRAME])
            fifty = (lucy(z - OFFSET, psf, margins, 50) for margins in edges(z).values())
            fifty = max(correlation(x, scene[FRAME]) for x in fifty)
            scores = (*(correlation(x, scene[FRAME]) for x in (z, ours)), fifty, peer)
            row(name, kind, f"{photons:,}", *(f"{s:.3f}" for s in scores), *how)


def bars():
    z, psf, truth = (
        tifffile.imread(data_path(f"science/bars/{name}.tif")) for name in ("data", "psf", "truth")
    )
    deblur = partial(imrestore.deblur, z, psf, threads=1)
    result = deblur()
    ours = correlation(result.image, truth)
    heading("Hollow bars", "method", "correlation", "steps", "edges")
    row("`deblur`, with only the PSF", f"{ours:.3f}", "", "")
    for name, kernel in (("as given", psf), ("centred", result.psf)):
        score, *how = best_lucy(z, [kernel], truth)
        row(f"RL, with the PSF {name}", f"{score:.3f}", *how)

    heading("Beside 200 steps of RL", "edges", "its seconds", "ours", "ratio")
    for name, margins in edges(z).items():
        theirs, own = fastest([partial(lucy, z, result.psf, margins, 200), deblur])
        row(name, theirs, own, theirs / own)


if __name__ == "__main__":
    warnings.simplefilter("error", imrestore.RestoreWarning)
    main(__doc__, bars, simulated)
