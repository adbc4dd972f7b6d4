"""PSNR with automatic settings, on images that nothing was fitted on, beside the peers."""

import itertools

import numpy as np
from common import (
    eight_bit,
    heading,
    kodak,
    main,
    maximise,
    middle,
    psnr,
    row,
    set12,
    unseen_colour,
)
from inverse import phantom, text_mask
from scipy import ndimage, signal
from skimage import restoration

import imrestore
from imrestore.blurs.shapes import blur_model
from imrestore.config.schema import Limits
from imrestore.images.sampling import blocks
from imrestore.noise import recognised

MOTION = "motion:15,30"


def crops():
    return [middle(image, 256) for image in set12()]


def blurred_crop(scene, blur, sigma):
    """As a camera sees it: light from past the frame is blurred into it."""
    psf = blur_model(blur, Limits()).psf
    z, clean = signal.convolve(scene, psf, "same")[12:-12, 12:-12], scene[12:-12, 12:-12]
    return z + sigma * np.random.default_rng(0).standard_normal(z.shape), clean, psf


def lambda_loss(clean, model, noise, blur):
    z = imrestore.degrade(clean, blur, noise=noise)
    z = eight_bit(z) if "impulse" in noise else z

    def restore(**options):
        options["model"] = model
        return imrestore.deblur(z, blur, **options) if blur else imrestore.denoise(z, **options)

    automatic = restore()
    ours = psnr(automatic.image, clean)
    return max(
        maximise(lambda lam: psnr(restore(lam=lam).image, clean), automatic.lam)[1] - ours, 0
    )


def automatic_lambda():
    heading("dB lost against the best lambda", "model", "noise", "blur", "mean", "worst")
    for model, noise, blur in (
        *(("rof", f"gaussian:{sigma}/255", None) for sigma in (15, 25, 50)),
        ("l1-tv", "impulse:0.3", None),
        ("impulse", "impulse:0.3", None),
        ("rayleigh", "rayleigh:0.1", None),
        ("poisson", "poisson:30", None),
        ("l2-tv", "gaussian:0.01", MOTION),
        ("l2-tv", "gaussian:3/255", "gaussian:2"),
        ("l1-tv-deblur", "impulse:0.3", "gaussian:2"),
        ("impulse", "impulse:0.3", "gaussian:2"),
        ("rayleigh", "rayleigh:0.05", "box:8"),
        ("poisson", "poisson:200", "gaussian:2"),
    ):
        losses = [lambda_loss(clean, model, noise, blur) for clean in crops()]
        row(model, noise, blur or "", np.mean(losses), float(np.max(losses)))


def impulses():
    heading("30% salt and pepper, dB", "best median filter", "default", "--config best")
    scores = []
    for clean in set12():
        z = imrestore.degrade(clean, noise="impulse:0.3")
        median = max(psnr(ndimage.median_filter(z, size), clean) for size in (3, 5, 7))
        scores.append(
            [median, *(psnr(imrestore.denoise(z, config=c).image, clean) for c in (None, "best"))]
        )
    row(*np.mean(scores, axis=0))


def padded_wiener(z, psf, balance):
    return restoration.wiener(np.pad(z, 32, "edge"), psf, balance, clip=False)[32:-32, 32:-32]


def deblurring():
    heading(
        "Deblurring a crop with 1% noise, dB",
        "blur",
        "best Wiener",
        "default",
        "its outer 8 pixels",
        "--config best",
    )
    for blur in (MOTION, "gaussian:1.6"):
        scores = []
        for scene in set12():
            z, clean, psf = blurred_crop(middle(scene, 280), blur, 0.01)
            wiener = maximise(lambda b, a=(z, psf), c=clean: psnr(padded_wiener(*a, b), c), 0.01)[1]
            ours, best = (imrestore.deblur(z, blur, config=c).image for c in (None, "best"))
            rim = np.pad(np.zeros(np.subtract(z.shape, 16), bool), 8, constant_values=True)
            scores.append(
                [wiener, psnr(ours, clean), psnr(ours[rim], clean[rim]), psnr(best, clean)]
            )
        row(blur, *np.mean(scores, axis=0))


def white_noise_cases():
    kodak_crops = [middle(kodak(number), 192) for number in range(2, 25, 4)]
    for name, images in (("small Set12", set12(range(1, 8))), ("Kodak", kodak_crops)):
        for sigma in (15, 25, 50):
            axis, noise = -1 if images[0].ndim == 3 else None, f"gaussian:{sigma}/255"
            noisy = [
                imrestore.degrade(clean, noise=noise, seed=seed, channel_axis=axis)
                for seed, clean in enumerate(images)
            ]
            yield name, sigma, axis, list(zip(noisy, images, strict=True))


def denoising():
    priors = ("auto", "nonlocal", "learned", "combined")
    heading("Gaussian noise, dB", "images", "sigma", *priors)
    for name, sigma, axis, pairs in white_noise_cases():
        scores = [
            [psnr(imrestore.denoise(z, prior=p, channel_axis=axis).image, clean) for p in priors]
            for z, clean in pairs
        ]
        row(name, sigma, *np.mean(scores, axis=0))


def denoising_peers():
    import bm3d

    heading("The same by peers, dB", "images", "sigma", "non-local means", "bm3d")
    for name, sigma, axis, pairs in white_noise_cases():
        level, scores = sigma / 255, []
        for z, clean in pairs:
            means = restoration.denoise_nl_means(
                z, 5, 6, 0.6 * level, sigma=level, channel_axis=axis
            )
            scores.append(
                [psnr(x, clean) for x in (means, (bm3d.bm3d_rgb if axis else bm3d.bm3d)(z, level))]
            )
        row(name, sigma, *np.mean(scores, axis=0))


def drawings():
    """Unlike photographs, so a network could invent things."""
    priors = ("nonlocal", "learned", "combined")
    heading("Sigma 25, dB", "image", *priors)
    page = 1.0 - text_mask((256, 256))
    for name, clean in (("text", page), ("phantom", phantom(256)), ("Barbara", set12([9])[0])):
        z = imrestore.degrade(clean, noise="gaussian:25/255")
        row(name, *(psnr(imrestore.denoise(z, prior=p).image, clean) for p in priors))


def piecewise_smooth(side=256):
    y, x = np.mgrid[:side, :side] / side
    disk, square = (
        np.hypot(x - 0.35, y - 0.4) < 0.25,
        (abs(x - 0.72) < 0.18) & (abs(y - 0.72) < 0.18),
    )
    return np.select(
        [disk, square],
        [0.95 - 4 * np.hypot(x - 0.3, y - 0.35) ** 2, 1.8 * (y - 0.5)],
        0.1 + 0.6 * x,
    )


def priors():
    names = ("adaptive", "tv", "tv-aniso", "tgv", "framelet", "haar-directional", "combined")
    heading("Priors at sigma 25, dB", "images", *names)
    for name, images in (
        ("small Set12", set12(range(1, 8))),
        ("shaded shapes", [piecewise_smooth()]),
    ):
        pairs = [(imrestore.degrade(clean, noise="gaussian:25/255"), clean) for clean in images]
        row(
            name,
            *(
                np.mean([psnr(imrestore.denoise(z, prior=p).image, c) for z, c in pairs])
                for p in names
            ),
        )


def photons():
    heading("Poisson noise at peak 30, dB", "best rof", "default", "--config best")
    scores = []
    for clean in set12():
        z = imrestore.degrade(clean, noise="poisson:30")
        rof = maximise(
            lambda lam, z=z, c=clean: psnr(imrestore.denoise(z, model="rof", lam=lam).image, c), 10
        )
        scores.append(
            [rof[1], *(psnr(imrestore.denoise(z, config=c).image, clean) for c in (None, "best"))]
        )
    row(*np.mean(scores, axis=0))


def noise_family():
    heading(
        "The noise family is recognised",
        "noise",
        "levels",
        "counted if taken for",
        "trials",
        "share",
    )
    images = [image[None] for image in set12()] + [np.moveaxis(c, -1, 0) for c in unseen_colour()]
    for kind, levels, family in (
        ("gaussian", (0.02, 0.06, 0.1, 0.2), "gaussian"),
        ("impulse", (0.02, 0.1, 0.3, 0.6), "impulse"),
        ("poisson", (10, 30, 100, 300), "poisson"),
        ("rayleigh", (0.05, 0.1, 0.2), "poisson"),  # the estimate does not tell these two apart
    ):
        right = []
        for clean, level, stored in itertools.product(images, levels, (np.asarray, eight_bit)):
            z = stored(
                imrestore.degrade(clean, noise=f"{kind}:{level}", seed=len(right), channel_axis=0)
            )
            right.append(recognised(blocks(z)).kind == family)
        row(kind, ", ".join(map(str, levels)), family, len(right), f"{np.mean(right):.1%}")


if __name__ == "__main__":
    main(
        __doc__, automatic_lambda, impulses, deblurring, denoising, denoising_peers, drawings,
        priors, photons, noise_family,
    )  # fmt: skip
