"""One pass over transform coefficients."""

from imrestore import kernels
from imrestore.arrays import Array


def descend(c: Array, move: Array, b: Array, gain: Array, hessian: Array, rho: float) -> None:
    """c ← c − ρ·gain·(hessian·c − b + move), and move ← c."""
    if kernels.core and gain.ndim and gain.shape == hessian.shape == c.shape[-gain.ndim :]:
        parts = c.itemsize // gain.itemsize
        arrays = (array.view(gain.dtype).reshape(-1, gain.size, parts) for array in (c, move, b))
        kernels.core.descend(*arrays, gain.ravel(), hessian.ravel(), rho, kernels.threads())
    else:
        c -= rho * gain * (hessian * c - b + move)
        move[...] = c
