"""Upscaling, inpainting, CT and MRI with automatic settings, beside their peers."""

import resource
import subprocess
import sys
from functools import partial

import numpy as np
from common import (
    GAINS,
    gains,
    heading,
    kodak_crops,
    main,
    maximise,
    middle,
    psnr,
    row,
    set12,
    shown_psnr,
    timed,
    with_noise,
)
from deconvolvers import best_stop
from PIL import Image, ImageDraw, ImageFont
from scanners import back_projection, best_filter, best_model, phantom, sart_sweeps
from skimage import restoration, transform

import imrestore
from imrestore.steps.mri import simulation

SIGPY_STEPS = 1000


def ct():
    clean, degrees = phantom(128), np.linspace(0, 180, 50, endpoint=False)
    scan = with_noise(transform.radon(clean, degrees), 0.3), degrees
    score = partial(psnr, clean=clean)
    heading("CT, dB", "`iradon`", "`iradon_sart`", "`svmbir`", "imrestore")
    row(
        score(back_projection(*scan, best_filter(*scan, clean))),
        max(best_stop(sart_sweeps(*scan, r), score, 60)[0] for r in (0.15, 0.4, 1.0)),
        best_model(*scan, clean)[2],
        score(imrestore.ct(*scan).image),
    )


def large_ct():
    program = (
        "import imrestore, numpy, skimage.data, skimage.transform as t\n"
        "clean = t.resize(skimage.data.shepp_logan_phantom(), (512, 512))\n"
        "imrestore.ct(clean, '0:180:360', simulate=True, noise='gaussian:1')"
    )
    seconds = timed(subprocess.run, [sys.executable, "-W", "ignore", "-c", program], check=True)[1]
    heading("CT at 512x512 with 360 angles", "seconds", "peak MB")
    row(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss >> 10)


def interpolated(small, factor, kind):
    size = (factor * small.shape[1], factor * small.shape[0])
    planes = np.moveaxis(small, -1, 0).astype(np.float32)
    return np.dstack([np.asarray(Image.fromarray(plane).resize(size, kind)) for plane in planes])


def shrunk(image, factor):
    return transform.downscale_local_mean(image, (factor, factor, 1))


def back_projected(small, factor):
    """Lanczos interpolation, corrected until its block means are the input, as ours are."""
    x = interpolated(small, factor, Image.LANCZOS)
    for _ in range(5):
        x += interpolated(small - shrunk(x, factor), factor, Image.LANCZOS)
    return x


def upscale():
    methods = (
        partial(interpolated, kind=Image.BICUBIC),
        back_projected,
        lambda small, factor: imrestore.upscale(small, factor, channel_axis=-1).image,
    )
    heading("Upscaling", "pictures", "factor", "bicubic", "back-projected", "default", *GAINS)
    grey = [middle(image, 256)[..., None] for image in set12()]
    for name, images in (("Set12", grey), ("Kodak", kodak_crops(192))):
        for factor in (2, 4):
            scores = np.array(
                [[shown_psnr(m(shrunk(x, factor), factor), x) for x in images] for m in methods]
            )
            row(name, factor, *scores.mean(axis=1), *gains(scores[2], scores[1]))


def text_mask(shape):
    canvas, font = Image.new("1", shape[::-1]), ImageFont.load_default(20)
    line = "Pack my box with five dozen liquor jugs. " * 3
    for i, top in enumerate(range(0, shape[0], 28)):
        ImageDraw.Draw(canvas).text((4, top), line[7 * i % 40 :], 1, font, stroke_width=0.6)
    return np.array(canvas.convert("L")) > 0


def inpaint():
    import cv2

    def telea(z, holes):
        stored = np.rint(255 * z).astype(np.uint8)
        return cv2.inpaint(stored, holes.astype(np.uint8), 3, cv2.INPAINT_TELEA) / 255

    methods = {
        "Telea": telea,
        "biharmonic": restoration.inpaint_biharmonic,
        "tv": lambda z, holes: imrestore.inpaint(z, holes, prior="tv").image,
        "framelet": lambda z, holes: imrestore.inpaint(z, holes, prior="framelet").image,
        "--method frame": lambda z, holes: imrestore.inpaint(z, holes, "frame").image,
        "default": lambda z, holes: imrestore.inpaint(z, holes).image,
    }
    heading("Inpainting Set12, dB", "missing", *methods, "lead on biharmonic", *GAINS[1:])
    images = [middle(x, 256) for x in set12()]
    random = np.random.default_rng(0).random((256, 256)) < 0.5
    for name, holes in (("50% at random", random), ("overlaid text", text_mask((256, 256)))):
        scores = {k: [psnr(m(x * ~holes, holes), x) for x in images] for k, m in methods.items()}
        row(name, *map(np.mean, scores.values()), *gains(scores["default"], scores["biharmonic"]))


def nmse(image, clean):
    return np.sum((abs(image) - clean) ** 2) / np.sum(clean**2)


def mri():
    from sigpy.mri.app import TotalVariationRecon

    clean, maps = phantom(256), simulation.coil_maps((256, 256))
    kspace = imrestore.mri(clean, simulate=True, noise="gaussian:0.01", max_iter=0).degraded
    heading("MRI: 4 coils, 33% of the lines, sigma 0.01", "method", "NMSE", "seconds")
    for name, options in {
        "default": {"maps": maps},
        "tv": {"maps": maps, "prior": "tv"},
        "tv-wavelet": {"maps": maps, "prior": "tv-wavelet"},
        "default, estimated maps": {},
    }.items():
        result = imrestore.mri(kspace, **options)
        row(name, f"{nmse(result.image, clean):.2e}", result.seconds)

    def sigpy(weight):
        single = (array.astype(np.complex64) for array in (kspace, maps))
        return TotalVariationRecon(*single, weight, max_iter=SIGPY_STEPS, show_pbar=False).run()

    # It minimises another energy and has no rule for stopping, so its time would not compare.
    score = maximise(lambda weight: -nmse(sigpy(weight), clean), 0.005, ratio=2)[1]
    row("SigPy's TV, with its best weight", f"{-score:.2e}", "")


if __name__ == "__main__":
    main(__doc__, ct, large_ct, upscale, inpaint, mri)
