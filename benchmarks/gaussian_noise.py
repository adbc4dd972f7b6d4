"""Denoising white Gaussian noise, beside the bm3d package, which is told the true sigma."""

import numpy as np
from common import (
    GAINS,
    channel_axis,
    gains,
    heading,
    kodak_crops,
    main,
    row,
    set12,
    shown_psnr,
    with_noise,
)
from denoisers import bm3d
from kept import kept_psnr

import imrestore

SIGMA = 25 / 255
WAYS = {
    "default": {},
    "`--prior nonlocal`": {"prior": "nonlocal"},
    "`--prior learned`": {"prior": "learned"},
    "`--config best`": {"config": "best"},
}


def cases():
    for name, images in (("Set12", set12()), ("Kodak", kodak_crops(192))):
        yield name, [(with_noise(clean, SIGMA, seed), clean) for seed, clean in enumerate(images)]


def by_bm3d(pairs):
    return np.array([kept_psnr(bm3d, z, clean, sigma=SIGMA) for z, clean in pairs])


def by_us(pairs, options):
    results = (imrestore.denoise(z, channel_axis=channel_axis(z), **options) for z, _ in pairs)
    return np.array([shown_psnr(r.image, x) for r, (_, x) in zip(results, pairs, strict=True)])


def denoising():
    leads = ("lead on `bm3d`", "least lead", "pictures won")
    heading("Gaussian noise of sigma 25", "pictures", "method", "dB", *GAINS, *leads)
    for name, pairs in cases():
        before, peer = [shown_psnr(*pair) for pair in pairs], by_bm3d(pairs)
        row(name, "`bm3d`", peer.mean(), *gains(peer, before), "", "", "")
        for way, options in WAYS.items():
            ours = by_us(pairs, options)
            lead, won = ours - peer, f"{np.sum(ours > peer)} of {len(pairs)}"
            row(name, way, ours.mean(), *gains(ours, before), lead.mean(), lead.min(), won)


if __name__ == "__main__":
    main(__doc__, denoising)
