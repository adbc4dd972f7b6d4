"""Denoising white Gaussian noise, beside the bm3d package, which is told the true sigma."""

import numpy as np
from common import heading, kodak_crops, main, row, shown_psnr, with_noise
from denoisers import bm3d
from kept import kept_psnr

import imrestore

SIGMA = 25 / 255
CONFIGS = {"default": None, "`--config best`": "best"}


def denoising():
    heading("Kodak, with noise of sigma 25", "method", "dB", "lead on `bm3d`", "least lead")
    pairs = [(with_noise(x, SIGMA, seed), x) for seed, x in enumerate(kodak_crops(192))]
    peer = [kept_psnr(bm3d, z, clean, sigma=SIGMA) for z, clean in pairs]
    for way, config in CONFIGS.items():
        ours = [
            shown_psnr(imrestore.denoise(z, channel_axis=-1, config=config).image, clean)
            for z, clean in pairs
        ]
        lead = np.subtract(ours, peer)
        row(way, np.mean(ours), lead.mean(), lead.min())


if __name__ == "__main__":
    main(__doc__, denoising)
