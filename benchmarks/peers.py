"""What a careful user would write or call instead, in float32 and on one thread.

Each peer is a function of the number of iterations and a callback, which may be None.
"""

import numpy as np
from scipy import fft


class Enough(Exception):
    """Raised by a callback to end a run."""


def gradient(x):
    return np.stack([np.roll(x, -1, 0) - x, np.roll(x, -1, 1) - x])


def gradient_adjoint(y):
    return np.roll(y[0], 1, 0) - y[0] + np.roll(y[1], 1, 1) - y[1]


def tv(x, periodic=False):
    d = gradient(x)
    if not periodic:
        d[0, -1] = d[1, :, -1] = 0
    return np.sum(np.sqrt(d[0] ** 2 + d[1] ** 2), dtype=float)


def project(y):
    y /= np.maximum(np.sqrt(y[0] ** 2 + y[1] ** 2), 1)
    return y


class PeriodicBlur:
    def __init__(self, psf, shape):
        placed = np.zeros(shape, np.float32)
        placed[: psf.shape[0], : psf.shape[1]] = psf
        self.response = fft.rfft2(np.roll(placed, [-(k // 2) for k in psf.shape], (0, 1)))
        self._conjugate = self.response.conj()

    def __call__(self, x, adjoint=False):
        response = self._conjugate if adjoint else self.response
        return fft.irfft2(response * fft.rfft2(x), x.shape)


def pyproximal(z, norm, lam, step):
    import pylops
    import pyproximal as prox
    from pyproximal.optimization.primaldual import PrimalDual

    D = pylops.Gradient(z.shape, kind="forward", edge=False, dtype="float32")
    fit = prox.L2(b=z.ravel(), sigma=lam) if norm == "L2" else prox.L1(sigma=lam, g=z.ravel())

    def run(iterations, callback):
        look = callback and (lambda x: callback(x.reshape(z.shape)))
        steps = np.float32(step), np.float32(0.99 / 8 / step)
        PrimalDual(fit, prox.L21(ndim=2), D, z.ravel(), *steps, niter=iterations, callback=look)

    return run


def fft_admm(z, blur, lam, penalty, relaxation):
    def run(iterations, callback):
        waves = np.ix_(np.fft.fftfreq(z.shape[0]), np.fft.rfftfreq(z.shape[1]))
        laplacian = sum(4 * np.sin(np.pi * w) ** 2 for w in waves).astype(np.float32)
        system = lam * abs(blur.response) ** 2 + penalty * laplacian
        fixed, gain = lam * blur.response.conj() * fft.rfft2(z) / system, 1 / system
        # In terms of v = y + penalty·d, which needs the fewest passes over memory.
        v = penalty * gradient(z)
        for _ in range(iterations):
            y = project(v.copy())
            split = v - y
            pull = fft.rfft2(gradient_adjoint(split - y))
            x = fft.irfft2(fixed + gain * pull, z.shape)
            v += relaxation * (gradient(penalty * x) - split)
            if callback:
                callback(x)

    return run


def primal_dual(z, blur, dual_prox, step, balance):
    """Chambolle and Pock's method. The data term's dual step is `balance` times that of TV."""

    def run(iterations, callback):
        b = 0.99 / step / (8 + balance)
        x, p, y = z, np.zeros_like(z), np.zeros((2, *z.shape), np.float32)
        for _ in range(iterations):
            move = step * (blur(p, adjoint=True) + gradient_adjoint(y))
            x, ahead = x - move, x - 2 * move
            p = dual_prox(p + balance * b * blur(ahead), balance * b)
            y = project(y + gradient(b * ahead))
            if callback:
                callback(x)

    return run


def l1_dual(z, lam):
    return lambda p, step: np.clip(p - step * z, -lam, lam)


def rayleigh_dual(z, lam):
    u = abs(z) + 1e-3  # Newton's method starts from the last root, so two steps are enough

    def prox(p, step):
        nonlocal u
        a, c = (p - lam) / step, lam / step * z * z
        u = np.maximum(u, a) + 1e-9
        for _ in range(2):
            u = u - (u * u * (u - a) - c) / (u * (3 * u - 2 * a))
        return p - step * u

    return prox
