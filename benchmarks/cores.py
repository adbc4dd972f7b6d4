"""Wall time on all the cores, as ratios to peers that may use them too."""

import time

import cv2
import numpy as np
import peers
import speed
from blurring import named, photographed
from common import eight_bit, heading, main, row, shown_psnr, timed, with_noise
from deconvolvers import lucy
from defaults import scene
from scipy import fft

import imrestore


def ratio(title, ours, peer, name, rounds=5):
    """Each side's best time counts, of equally many turns."""
    runs = [[timed(run, clock=time.perf_counter)[1] for run in (ours, peer)] for _ in range(rounds)]
    own, theirs = np.min(runs, axis=0)
    row(title, f"{own:.3f}", name, f"{theirs:.3f}", theirs / own)


def solving():
    """Both sides take the iterations that they need to come within 1e-4 of the minimum."""
    heading("Solving, on Boat", "problem", "our seconds", "peer", "its seconds", "ratio")
    contest, chambolle = speed.rof_contest(speed.BOAT, "")
    count = contest.fewest(chambolle, 640)
    ratio("ROF", lambda: contest.ours(None), lambda: chambolle(count), "scikit-image")

    contest, z, blur = speed.l2_contest(quiet=True)
    setting, count = contest.best(lambda s: peers.fft_admm(z, blur, 1000, *s), speed.ADMM)
    admm = peers.fft_admm(z, blur, 1000, *setting)
    with fft.set_workers(-1):
        ratio("`l2-tv`", lambda: contest.ours(None), lambda: admm(count, None), "FFT ADMM")


def defaults():
    heading("Runs with no options", "run", "our seconds", "peer", "its seconds", "ratio")
    z = np.rint(255 * eight_bit(with_noise(scene(1000), 25 / 255))).astype(np.uint8)

    def denoise(**options):
        return lambda: imrestore.denoise(z, channel_axis=-1, **options)

    def nl_means():
        return cv2.fastNlMeansDenoisingColored(z, None, 15, 15)

    ratio("`denoise`", denoise(), denoise(model="rof", lam=8), "our ROF, with lambda given")
    ratio("`denoise --config best`", denoise(config="best"), nl_means, "non-local means")

    psf = named(blur := "disk:7.5").astype(np.float32)
    blurred = photographed(scene(640), psf, np.random.default_rng(0), 0.01, None)[24:-24, 24:-24]

    def ours():
        return imrestore.deblur(blurred, blur, channel_axis=-1).image

    def peer():
        return np.dstack([lucy(blurred[..., c], psf, psf.shape, 30) for c in range(3)])

    with fft.set_workers(-1):
        scores = [f"{shown_psnr(run(), scene(592)):.1f} dB" for run in (ours, peer)]
        ratio(f"`deblur`, {scores[0]}", ours, peer, f"30 Richardson-Lucy steps, {scores[1]}")


if __name__ == "__main__":
    main(__doc__, solving, defaults)
