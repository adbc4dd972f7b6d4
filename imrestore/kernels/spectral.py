"""One pass over transform coefficients, between two transforms."""

from imrestore import kernels
from imrestore.images.arrays import Array


def descend(c: Array, move: Array, b: Array, gain: Array, hessian: Array, rho: float) -> None:
    """c ← c − ρ·gain·(hessian·c − b + move), and move ← c."""
    if _compiled(c, gain, hessian):
        arguments = (*_flat(gain, c, move, b), None, gain.ravel(), hessian.ravel(), None)
        kernels.core.descend(*arguments, rho, kernels.threads())
    else:
        c -= rho * gain * (hessian * c - b + move)
        move[...] = c


def descend_filtered(
    c: Array, move: Array, pull: Array, gain: Array, response: Array, rho: float
) -> None:
    """c ← c − ρ·gain·(move + response*·pull), and then move ← c and pull ← response·c."""
    if _compiled(c, gain, response):
        c, move, pull, (response,) = _flat(gain, c, move, pull, response)
        arguments = (c, move, None, pull, gain.ravel(), None, response)
        kernels.core.descend(*arguments, rho, kernels.threads())
    else:
        c -= rho * gain * (move + response.conj() * pull)
        move[...], pull[...] = c, response * c


def _compiled(c: Array, gain: Array, factor: Array) -> bool:
    return bool(kernels.core and gain.ndim and gain.shape == factor.shape == c.shape[-gain.ndim :])


def _flat(gain: Array, *arrays: Array) -> list[Array]:
    parts = arrays[0].itemsize // gain.itemsize
    return [array.view(gain.dtype).reshape(-1, gain.size, parts) for array in arrays]
