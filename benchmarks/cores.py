"""Wall time on all the cores, as ratios to peers that may use them too."""

import time

import numpy as np
import peers
import speed
from common import heading, main, row, timed
from scipy import fft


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


if __name__ == "__main__":
    main(__doc__, solving)
