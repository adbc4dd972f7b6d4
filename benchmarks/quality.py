"""PSNR with automatic settings, beside peers that are tuned against the truth."""

import itertools
from functools import partial

import numpy as np
from blurring import named
from common import (
    GAINS,
    channel_axis,
    eight_bit,
    gains,
    heading,
    main,
    maximise,
    middle,
    psnr,
    row,
    set12,
    shown_psnr,
    unseen_colour,
    with_noise,
)
from deconvolvers import best_stop, lucy_steps, wiener
from denoisers import filled_extremes
from inverse import text_mask
from kept import kept_psnr
from scanners import phantom
from scipy import signal

import imrestore

MOTION = "motion:15,30"


def crops():
    return [middle(image, 256) for image in set12()]


def blurred_crop(scene, psf, sigma):
    """As a camera sees it: light from past the frame is blurred into it."""
    z = signal.convolve(scene, psf, "same")[12:-12, 12:-12]
    return with_noise(z, sigma), scene[12:-12, 12:-12]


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


def table(label, methods, pairs):
    """A row for each method, which gives the dB of a damaged picture's restoration."""
    before = [shown_psnr(*pair) for pair in pairs]
    for name, method in methods.items():
        scores = [method(*pair) for pair in pairs]
        row(*label, name, np.mean(scores), *gains(scores, before))


def our_methods(function, *arguments):
    def score(config, z, clean):
        return shown_psnr(function(z, *arguments, config=config).image, clean)

    return {"default": partial(score, None), "`--config best`": partial(score, "best")}


def salted(clean, share):
    draw = np.random.default_rng(0).random(clean.shape)
    return np.where(draw < share, draw < share / 2, clean)


def impulses():
    heading("30% salt and pepper", "method", "dB", *GAINS)
    methods = {"`inpaint_biharmonic`": partial(kept_psnr, filled_extremes)}
    table((), methods | our_methods(imrestore.denoise), [(salted(x, 0.3), x) for x in set12()])


def best_wiener(psf, z, clean):
    return maximise(lambda balance: shown_psnr(wiener(z, psf, balance), clean), 0.01, ratio=2)[1]


def best_lucy(psf, z, clean):
    return best_stop(lucy_steps(z, psf, psf.shape), partial(shown_psnr, clean=clean))[0]


def deblurring():
    heading("Deblurring a crop with 1% noise", "blur", "method", "dB", *GAINS)
    for blur in (MOTION, "gaussian:1.6"):
        psf = named(blur)
        methods = {"Wiener": partial(best_wiener, psf), "Richardson-Lucy": partial(best_lucy, psf)}
        pairs = [blurred_crop(middle(scene, 280), psf, 0.01) for scene in set12()]
        table((f"`{blur}`",), methods | our_methods(imrestore.deblur, blur), pairs)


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
    names = ("adaptive", "tv", "tv-aniso", "tgv", "framelet", "haar-directional")
    heading("Priors at sigma 25, dB", "images", *names)
    for name, images in (
        ("Set12", crops()),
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
    images = set12() + unseen_colour()
    for kind, levels, family in (
        ("gaussian", (0.02, 0.06, 0.1, 0.2), "gaussian"),
        ("impulse", (0.02, 0.1, 0.3, 0.6), "impulse"),
        ("poisson", (10, 30, 100, 300), "poisson"),
        ("rayleigh", (0.05, 0.1, 0.2), "poisson"),  # the estimate does not tell these two apart
    ):
        right = []
        for clean, level, stored in itertools.product(images, levels, (np.asarray, eight_bit)):
            layout = {"channel_axis": channel_axis(clean)}
            z = stored(imrestore.degrade(clean, noise=f"{kind}:{level}", seed=len(right), **layout))
            # With this prior, nothing is computed after the noise is known.
            found = imrestore.denoise(z, prior="tv", max_iter=0, **layout).noise
            right.append(found.kind == family)
        row(kind, ", ".join(map(str, levels)), family, len(right), f"{np.mean(right):.1%}")


if __name__ == "__main__":
    main(__doc__, automatic_lambda, impulses, deblurring, drawings, priors, photons, noise_family)
