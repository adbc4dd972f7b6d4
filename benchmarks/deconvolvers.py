"""The classic ways to undo a known blur, with the care at the edges that they need."""

import itertools

import numpy as np
from scipy import fft


def lucy_steps(z, psf, margins):
    """Yields each step of Richardson-Lucy, in float32 and with the PSF transformed once.

    The scene extends past the data by the `margins`, where nothing was measured. With margins of
    zero it is periodic.
    """
    shape = [fft.next_fast_len(n + 2 * m, True) for n, m in zip(z.shape, margins, strict=True)]
    frame = tuple(slice(n) for n in z.shape)
    kernel, ratio = np.zeros((2, *shape), np.float32)
    places = [(np.arange(k) - k // 2) % n for k, n in zip(psf.shape, shape, strict=True)]
    np.add.at(kernel, np.ix_(*places), psf / psf.sum())
    forth = fft.rfftn(kernel)
    back = forth.conj()

    def through(response, image):
        return fft.irfftn(response * fft.rfftn(image), shape)

    ratio[frame] = 1
    weight = 1 / np.maximum(through(back, ratio), 1e-3)
    z, x = z.clip(1e-6).astype(np.float32), np.full(shape, z.mean(), np.float32)
    while True:
        ratio[frame] = z / np.maximum(through(forth, x)[frame], 1e-9)
        x = x * weight * np.maximum(through(back, ratio), 1e-6)
        yield x[frame]


def best_stop(steps, score, most=1000):
    """The highest score and its number of steps. It looks at ever longer intervals."""
    looks, best = set(np.geomspace(1, most, 40).round()), (-np.inf, 0)
    for count, x in enumerate(itertools.islice(steps, most), 1):
        if count in looks:
            best = max(best, (score(x), count))
            if count > 1.5 * best[1] + 5:
                break
    return best


def lucy(z, psf, margins, steps):
    return next(itertools.islice(lucy_steps(z, psf, margins), steps - 1, None))
