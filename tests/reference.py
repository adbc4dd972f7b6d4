"""The models written again for CVXPY, with matrices that share no code with the product."""

import itertools

import cvxpy as cp
import numpy as np
from scipy import ndimage, signal, sparse

PSF = np.array([[0.0, 1, 0.5], [1, 9, 2]]) / 13.5  # even-sized and lopsided, on purpose


def matrix_of(function, shape):
    columns = [function(unit.reshape(shape)).ravel() for unit in np.eye(int(np.prod(shape)))]
    return sparse.csr_array(np.array(columns).T)


def blur_matrix(psf, size, boundary):
    """And the size of the unknown."""
    if psf is None:
        return sparse.eye_array(int(np.prod(size))), size
    if boundary == "unknown":
        size = tuple(n + k - 1 for n, k in zip(size, psf.shape, strict=True))
        return matrix_of(lambda x: signal.convolve(x, psf, "valid", "direct"), size), size
    mode = "wrap" if boundary == "periodic" else "reflect"
    return matrix_of(lambda x: ndimage.convolve(x, psf, mode=mode), size), size


def differences(size, periodic=False, spacing=None):
    def along(axis):
        ahead = (lambda x: x.take([0], axis)) if periodic else (lambda x: x.take([-1], axis))
        return matrix_of(lambda x: np.diff(x, axis=axis, append=ahead(x)), size)

    return [along(axis) / (spacing[axis] if spacing else 1) for axis in range(len(size))]


def lengths(parts):
    return cp.sum(cp.norm(cp.vstack(parts), 2, axis=0))


def frame_filters(name):
    if name == "framelet":
        lines = np.array([[1, 2, 1], [2**0.5, 0, -(2**0.5)], [-1, 2, -1]]) / 4
        return [np.outer(a, b) for a in lines for b in lines][1:]
    if name == "haar":
        return [np.reshape(f, (2, 2)) / 4 for f in ([1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1])]
    return [(a - b).reshape(2, 2) / 4 for a, b in itertools.combinations(np.eye(4), 2)]


def frame_bands(name, size):
    """Only where a filter lies within the image."""

    def band(taps):
        return matrix_of(lambda x: signal.correlate(x, taps, "valid", "direct"), size)

    return [band(taps) for taps in frame_filters(name)]


def prior(name, xs, size, periodic=False, spacing=None):
    D = differences(size, periodic, spacing)
    if name == "tv":
        return lengths([d @ x for d in D for x in xs])
    if name == "tv-aniso":
        return sum(cp.norm1(d @ x) for d in D for x in xs)
    if name == "tgv":
        slopes = [[cp.Variable(x.size) for _ in D] for x in xs]
        defined = [abs(d).sum(axis=1) > 0 for d in D]
        axes = range(len(D))
        first = [
            cp.multiply(defined[i], D[i] @ x - w[i])
            for x, w in zip(xs, slopes, strict=True)
            for i in axes
        ]
        second = [(D[i] @ w[j] + D[j] @ w[i]) / 2 for w in slopes for i in axes for j in axes]
        return lengths(first) + 2 * lengths(second)
    return sum(lengths([band @ x for x in xs]) for band in frame_bands(name, size))


def data_term(model, u, z):
    if model in ("rof", "l2-tv"):
        return cp.sum_squares(u - z) / 2
    if model == "rayleigh":
        return z[z != 0] ** 2 @ cp.inv_pos(u[z != 0]) + cp.sum(u) - 2 * z.sum()
    if model == "poisson":
        return cp.sum(u) - z[z > 0] @ cp.log(u[z > 0])
    spared = (z > 0) & (z < 1) if model == "impulse" else slice(None)
    return cp.norm1((u - z)[spared])


def minimum(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.value


def least_energy(
    z, model, lam, psf=None, boundary="unknown", prior_name="tv", box=None, spacing=None
):
    """For a channel-first z."""
    K, size = blur_matrix(psf, z.shape[1:], boundary)
    xs = [cp.Variable(K.shape[1]) for _ in z]
    fit = sum(data_term(model, K @ x, channel.ravel()) for x, channel in zip(xs, z, strict=True))
    constraints = [bound for x in xs for bound in (x >= box[0], x <= box[1])] if box else []
    constraints += [K @ x >= 0 for x in xs if model in ("poisson", "rayleigh")]
    return minimum(
        lam * fit + prior(prior_name, xs, size, boundary == "periodic", spacing), constraints
    )


def small_image(model, channels=1, size=(9, 11)):
    """Blocks and a ramp, with the model's own noise."""
    rng = np.random.default_rng(3)
    z = 0.3 + 0.4 * (np.indices(size)[-1] > size[-1] // 2) + 0.1 * np.indices(size)[0] / size[0]
    z = z + 0.05 * rng.standard_normal((channels, *size))
    if model in ("l1-tv", "l1-tv-deblur", "impulse"):
        hits = np.arange(z.size).reshape(z.shape) % 7 == 3
        z[hits] = np.arange(hits.sum()) % 2
    return z
