"""Makes the picture of a bead or a star into a PSF. A PSF that is fit for use comes back as it is.

The centre of an array is its element [n // 2] along each axis.
"""

import numpy as np

from imrestore.image.arrays import Array, Shape
from imrestore.image.sigma import robust_sigma

SMALLEST = 9  # pixels across: less is a table of weights, and no picture
CORE = 0.1  # of the peak
LIKENESS = 0.93  # the least correlation of a bead with a Gaussian
ROUNDNESS = 0.5  # the least ratio of its width to its length
EVEN = 0.12  # the largest ratio of a PSF's odd part to the whole that counts as an error of measure


def background(psf: Array) -> tuple[float, float] | None:
    """The level and the noise of the plateau that the PSF stands on, if it does."""
    if min(psf.shape[-2:]) < SMALLEST:
        return None
    plane = _focal_plane(psf)  # where a microscope's cone of light is narrowest
    edges = (plane[0], plane[-1], plane[:, 0], plane[:, -1])
    level = float(np.median(rim := np.concatenate(edges)))
    spread = robust_sigma(rim - level)
    noise = robust_sigma(np.concatenate([np.diff(edge, 2) for edge in edges])) / 6**0.5
    # A PSF's own tail is smooth, and lower in the corners than along the sides.
    flat = spread <= 1.5 * noise + 0.05 * level
    plateau = abs(psf - level) <= 3 * spread + 0.01 * level
    stands_out = psf.max() - level > max(10 * spread, level / 2)
    if not (flat and stands_out and plateau.mean() > 0.25 and level * psf.size > 0.01 * psf.sum()):
        return None
    return min(level, float(np.median(psf[plateau]))), spread


def without_background(psf: Array, level: float, noise: float) -> Array:
    """Far taps are so many that their noise would outweigh the bead. So faint light is taken from
    a smoothed copy, and what does not join the peak, such as another bead, is dropped.
    """
    from scipy import ndimage

    light = psf - level
    smooth = ndimage.gaussian_filter(light, 1.5, mode="constant")
    left = noise / (4 * np.pi * 1.5**2) ** (psf.ndim / 4)
    # The plateau is not quite level, which smoothing does not mend.
    parts, _ = ndimage.label(smooth > 3 * left + 0.2 * noise)
    joined = parts == parts.flat[smooth.argmax()]
    faint = np.minimum(smooth, light + noise)  # no more than is there, beside a sharp core
    return np.where(smooth > 3 * noise, light, faint).clip(0) * joined


def bead_offset(psf: Array) -> Array | None:
    """How far from the centre its core lies. None unless that is one round spot, which the trail
    of a shaken camera is not.
    """
    plane = _focal_plane(psf)
    if min(plane.shape) < SMALLEST or np.count_nonzero(plane > CORE * plane.max()) < 4:
        return None
    places = np.indices(plane.shape).reshape(2, -1)
    weights = np.where(plane > CORE * plane.max(), plane, 0).ravel()
    offsets = places - np.average(places, axis=1, weights=weights)[:, None]
    moments = (offsets * weights) @ offsets.T / weights.sum()
    narrow, wide = np.linalg.eigvalsh(moments)
    if narrow <= ROUNDNESS**2 * wide:
        return None
    squares = (offsets * np.linalg.solve(moments, offsets)).sum(axis=0)
    spots = [np.exp(-squares / (2 * width)) for width in (0.7, 1, 1.35)]
    if max(plane.ravel() @ s / np.linalg.norm(s) for s in spots) < LIKENESS * np.linalg.norm(plane):
        return None
    return np.asarray(_middle(psf) - np.array(psf.shape) // 2)


def _middle(psf: Array) -> Array:
    """The centre of mass under a soft window, which follows it until it settles."""
    core = np.argwhere(psf > CORE * psf.max())
    centre, widths = core.mean(axis=0), np.maximum(core.std(axis=0), 1.5)
    for axis in list(range(psf.ndim)) * 8:
        places = [np.arange(n) for n in psf.shape]
        windows = [
            np.exp(-(((p - at) / w) ** 2) / 2)
            for p, at, w in zip(places, centre, widths, strict=True)
        ]
        profile = np.moveaxis(psf, axis, 0)
        for window in reversed(windows[:axis] + windows[axis + 1 :]):
            profile = profile @ window
        centre[axis] = np.average(places[axis], weights=profile.clip(1e-300) * windows[axis])
    return np.asarray(centre)


def recentred(psf: Array, offset: Array) -> Array:
    """With the point at this offset as its centre. No light is cut off."""
    from scipy.ndimage import shift

    whole = np.rint(offset).astype(int)
    before = np.array(psf.shape) // 2 + whole
    after = np.array(psf.shape) - 1 - before
    psf = np.pad(psf, np.transpose([after - before, before - after]).clip(0))
    if abs(offset - whole).max() < 0.02:
        return psf
    for n, part in zip(psf.shape, whole - offset, strict=True):  # cubic splines, axis by axis
        psf = np.tensordot(psf, shift(np.eye(n), (0, part), mode="nearest"), (0, 0))
    return psf.clip(0)


def rebinned(psf: Array, ratios: tuple[float, ...]) -> Array:
    """On voxels that are this many times as large, each with the light that falls within it."""
    from scipy.interpolate import PchipInterpolator

    for axis, (n, ratio) in enumerate(zip(psf.shape, ratios, strict=True)):
        if ratio != 1:
            edges, half = np.arange(n + 1) - n // 2 - 0.5, round(n // 2 / ratio)
            wanted = ((np.arange(-half, half + 2) - 0.5) * ratio).clip(edges[0], edges[-1])
            sums = np.insert(psf.cumsum(axis), 0, 0, axis)
            psf = np.diff(PchipInterpolator(edges, sums, axis)(wanted), axis=axis)
    return psf


def cropped(psf: Array, size: Shape) -> Array:
    """No larger than this, about the same centre."""
    window = (
        slice(k // 2 - (n - 1) // 2, k // 2 + (n + 1) // 2) if k > n else slice(k)
        for k, n in zip(psf.shape, size, strict=True)
    )
    return psf[*window]


def evened(psf: Array) -> Array:
    """Exactly symmetric along each axis along which it nearly is."""
    for axis in range(psf.ndim):
        if psf.shape[axis] % 2:
            even = (psf + np.flip(psf, axis)) / 2
            psf = even if np.linalg.norm(psf - even) < EVEN * np.linalg.norm(psf) else psf
    return psf


def is_inverted(psf: Array) -> bool:
    """Whether it sinks from its rim much further than it rises."""
    rim = np.median(np.concatenate([psf[..., 0, :], psf[..., -1, :]]))
    return bool(min(psf.shape[-2:]) >= SMALLEST and rim - psf.min() > 3 * (psf.max() - rim))


def differ(colours: Array) -> bool:
    """Whether each colour shows a PSF of its own, and not just a tinted light or none."""
    colours = colours.reshape(len(colours), -1).astype(float)
    sums = colours.sum(axis=1, keepdims=True)
    if not sums.min() > CORE * sums.max():
        return False
    shapes = colours / sums
    mean = shapes.mean(axis=0)
    return bool(np.linalg.norm(shapes - mean, axis=1).max() > EVEN * np.linalg.norm(mean))


def is_hazy(psf: Array) -> bool:
    """Whether it has the wide skirt of a lens. A Gaussian has a fifth outside its core."""
    return bool(psf.ndim == 3 and psf[psf < CORE * psf.max()].sum() > 0.3 * psf.sum())


def _focal_plane(psf: Array) -> Array:
    return psf if psf.ndim == 2 else psf[(psf**2).sum(axis=(1, 2)).argmax()]
