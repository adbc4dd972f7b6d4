"""The figures of docs/deblur.md. It needs levin/, kodak/ and set12/ in IMRESTORE_TEST_DATA."""

import itertools
from functools import partial

import numpy as np
from blurring import aligned_psnr, named, photographed, shake
from common import GAINS, fastest, gains, heading, kodak, main, maximise, picture, psnr, row, set12
from deconvolvers import best_stop, lucy_steps

import imrestore

BLURS = ("disk:4", "motion:17,70", "gaussian:1.8")


def shaken():
    for scene, kernel in itertools.product((1, 2), range(1, 9)):
        names = (f"blurred/im{scene}_kernel{kernel}", f"sharp/im{scene}", f"psf/kernel{kernel}")
        yield [picture(f"levin/{name}.png", "L").astype("f") for name in names]


def blind(z, clean, psf):
    return aligned_psnr(imrestore.deblur(z).image, clean)


def told(z, clean, psf, **options):
    return aligned_psnr(imrestore.deblur(z, psf, **options).image, clean)


def lucy(z, clean, psf):
    return best_stop(lucy_steps(z, psf, psf.shape), partial(aligned_psnr, clean=clean))[0]


def levin():
    heading("Real camera shake", "run", "dB", *GAINS)
    before = [aligned_psnr(z, clean) for z, clean, _ in shaken()]
    row("the input", np.mean(before), "", "", "")
    for name, run in {
        "no options": blind,
        "with the measured PSF": told,
        "with the measured PSF and `--config best`": partial(told, config="best"),
        "Richardson-Lucy, with the measured PSF": lucy,
    }.items():
        scores = [run(*case) for case in shaken()]
        row(name, np.mean(scores), *gains(scores, before))


def levin_lambda():
    def loss(z, clean, psf):
        chosen = imrestore.deblur(z, psf)
        _, best = maximise(
            lambda lam: aligned_psnr(imrestore.deblur(z, psf, lam=lam).image, clean), chosen.lam
        )
        return best - aligned_psnr(chosen.image, clean)

    losses = [loss(*case) for case in shaken()]
    heading("Loss against the best lambda of each picture, dB", "mean", "worst")
    row(np.mean(losses), np.max(losses))


def jpeg():
    heading("Blind, on Kodak with no alignment", "blur", *GAINS, "left unchanged")
    for blur in BLURS:
        scores = []
        for number in range(1, 25):
            clean = kodak(number)
            z = photographed(clean, named(blur), np.random.default_rng(number))
            restored = imrestore.deblur(z, channel_axis=-1).image.clip(0, 1)
            scores.append((psnr(restored, clean), psnr(z, clean)))
        row(blur, *gains(*np.transpose(scores)), sum(after == before for after, before in scores))


def sharp():
    pictures = [kodak(number) for number in range(1, 25)]
    same = [np.array_equal(imrestore.deblur(z, channel_axis=-1).image, z) for z in pictures]
    heading("Sharp Kodak pictures", "unchanged", "of")
    row(sum(same), len(same))


def speed():
    rng = np.random.default_rng(0)
    top_left, top_right, bottom_left, bottom_right = set12((8, 9, 10, 11))
    psf = shake(27, rng)
    z = photographed(np.block([[top_left, top_right], [bottom_left, bottom_right]]), psf, rng)
    heading("A grey megapixel, CPU seconds on one thread", "no options", "with the PSF")
    row(*fastest([partial(imrestore.deblur, z, blur, threads=1) for blur in (None, psf)], rounds=2))


if __name__ == "__main__":
    main(__doc__, levin, levin_lambda, jpeg, sharp, speed)
