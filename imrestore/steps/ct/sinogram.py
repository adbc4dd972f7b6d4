"""What a sinogram shows of its scan. Arrays here are (detector, angle), with no value missing."""

import numpy as np
from scipy import ndimage

from imrestore.image.arrays import Array

HALF_NORMAL_QUARTILE = 0.3186
MAD = 0.6745  # of a normal law
NEAR = 0.2  # cells, within which an axis counts as centred
FAINTEST = 1e-3  # of the range, below which a stripe leaves no visible ring
KEPT = 0.188  # of the variance of white noise, by _smooth
EDGE = 0.05  # of the peak, past which a projection has not ended


def noise_level(sinogram: Array) -> float:
    # Projections are smooth along the detector, even where the angles are far apart.
    # A sixth difference multiplies the variance of white noise by 924.
    rough = abs(np.diff(sinogram, 6, axis=0)) / 924**0.5
    rough = rough[np.isfinite(rough) & (rough > 0)]
    return float(np.quantile(rough, 0.25)) / HALF_NORMAL_QUARTILE if rough.size else 0.0


def _unevenness(sinogram: Array) -> float:
    """Every projection of an object has the same sum."""
    sums = sinogram.sum(axis=0)
    return float(sums.std() / (abs(sums.mean()) or np.inf))


def looks_transposed(sinogram: Array) -> bool:
    """Its sums are even the wrong way round, and there is air at the wrong edges. If there is no
    air at all, the wrong pair of edges mirror each other, as the first and the last view should.
    """
    air = abs(sinogram[:, [0, -1]].mean(axis=0)).max() < 2 * EDGE * sinogram.max()
    if min(sinogram.shape) >= 32 and is_truncated(sinogram) and is_truncated(sinogram.T):
        right, wrong = (_mirror_misfit(s[:, :1], s[:, -1:]) for s in (sinogram, sinogram.T))
        return right > 10 * wrong + 0.02 and not is_full_turn(sinogram)
    return bool(air and _unevenness(sinogram) > max(4 * _unevenness(sinogram.T), 0.1))


def looks_like_transmission(sinogram: Array) -> bool:
    """Both ends of the detector are brightest, with a shadow between them. Behind an object that
    is wider than the detector, they are only brighter than the middle.
    """
    level, shadow = np.quantile(sinogram, [0.9, 0.1])
    ends = np.quantile(sinogram[[0, -1]], 0.25, axis=1).min()
    deep = level - shadow > 6 * noise_level(sinogram)
    if sinogram.size < 5:
        return False
    left, _, middle, _, right = (part.mean() for part in np.array_split(sinogram.ravel(), 5))
    hollow = min(left, right) - middle > 0.25 * (level - shadow) and ends > max(shadow, 0)
    lit = level - ends < 0.25 * (level - shadow)
    return bool(deep and shadow >= -0.1 * level and (lit or hollow))


def is_full_turn(sinogram: Array) -> bool:
    """Whether the second half of the views mirrors the first far better than it repeats it. Half a
    turn of a disk that lies off the axis mirrors up to 23 times better.
    """
    half = sinogram.shape[1] // 2
    if half < 4 or len(sinogram) < 16:
        return False
    some = np.arange(0, half, half // 16 + 1)
    first, second = sinogram[:, some], sinogram[:, some + half]
    mirrored, repeated = _mirror_misfit(first, second), _misfit(_smooth(first), _smooth(second))
    noise = KEPT * noise_level(sinogram) ** 2 / (_smooth(first).var() or np.inf)
    return bool(repeated > 3 * mirrored + 1e-3 and repeated > 40 * (mirrored - noise))


def _smooth(views: Array) -> Array:
    return np.asarray(ndimage.gaussian_filter1d(views, 1.5, axis=0))


def _misfit(a: Array, b: Array) -> float:
    """0 for equal views, and 1 for unrelated ones."""
    return float(np.mean((a - b) ** 2) / ((a.var() + b.var()) or np.inf))


def _mirror_misfit(a: Array, b: Array) -> float:
    """About the axis that suits them best, in the middle third of the detector."""
    a, b, n = _smooth(a), _smooth(b)[::-1], len(a)
    pairs = ((a[max(k, 0) : n + k], b[max(-k, 0) : n - k]) for k in range(-n // 3, n // 3))
    misfits = [_misfit(*pair) or (0 if np.ptp(pair[0]) else 1) for pair in pairs]
    best = int(np.argmin(misfits[1:-1]))
    left, least, right = misfits[best : best + 3]
    if min(left, right) <= least:
        return min(misfits)
    # The foot of their parabola, for an axis between two cells
    return max(least - (left - right) ** 2 / (8 * (left + right - 2 * least)), 0)


def is_truncated(sinogram: Array) -> bool:
    """Whether the object goes on past an end of the detector."""
    least = EDGE * sinogram.max() + 3 * noise_level(sinogram)
    for end in (sinogram[:4], sinogram[:-5:-1]):
        cut = end[:, end.min(axis=0) > least]
        # Towards the rim of an object that just fits, the square of a projection falls to zero.
        if cut.shape[1] > 0.05 * end.shape[1] and cut[0].mean() ** 2 > cut[3].mean() ** 2 / 2:
            return True
    return False


def rotation_axis(sinogram: Array, degrees: Array, rim: int = 8) -> float | None:
    """In cells, and not in the outer 1/`rim` of them. None if it cannot be told from the middle."""
    if min(sinogram.shape) < 6 or not np.ptp(sinogram):
        return None
    angles = np.radians(degrees)
    centre, error = (
        (0.0, np.inf) if is_truncated(sinogram) else _by_centres_of_mass(sinogram, angles)
    )
    if error > NEAR / 3:
        centre, error = min(
            (centre, error), _by_opposite_views(sinogram, angles, rim), key=lambda c: c[1]
        )
    off = abs(centre - len(sinogram) // 2) > max(NEAR, 3.5 * error)
    return centre if off and 0 <= centre <= len(sinogram) - 1 else None


def _by_centres_of_mass(sinogram: Array, angles: Array) -> tuple[float, float]:
    """The centre of mass of the projections swings about the axis. With the standard error."""
    # The air beside the object would add its noise and its offset, at a long lever.
    smooth = ndimage.uniform_filter(sinogram, (5, 3), mode="nearest")
    rim = max(len(sinogram) // 50, 1)
    air = float(np.median([sinogram[:rim], sinogram[-rim:]]))
    least = air + max(1.5 * noise_level(sinogram), 0.01 * (smooth.max() - air))
    inside = ndimage.maximum_filter1d((smooth > least).any(axis=1), 9)
    mass = (sinogram - (np.median(sinogram[~inside]) if (~inside).sum() > 8 else 0))[inside]
    if not (mass.sum(axis=0) > 0).all():
        return 0.0, np.inf
    centres = np.flatnonzero(inside) @ mass / mass.sum(axis=0)
    swing = np.column_stack([np.ones_like(angles), np.cos(angles), np.sin(angles)])
    (centre, *_), misfit, rank, _ = np.linalg.lstsq(swing, centres)
    if rank < 3:
        return 0.0, np.inf
    # Few views say little of their own scatter, as Student's law has it.
    variance = misfit[0] / (len(angles) - 3) * (1 + 8 / (len(angles) - 3))
    variance *= np.linalg.inv(swing.T @ swing)[0, 0]
    # Stripes move every view alike, and so do not show in the misfit.
    levers = (np.flatnonzero(inside) - centre) / mass.sum(axis=0).mean()
    variance += noise_level(sinogram.mean(axis=1)) ** 2 * (levers @ levers)
    return float(centre), float(variance) ** 0.5


def _by_opposite_views(sinogram: Array, angles: Array, rim: int) -> tuple[float, float]:
    """A view mirrored about the axis is that of half a turn later, and must fit in between its
    neighbours there. Motion between views cancels, since a view has one on either side.
    """
    n, count = sinogram.shape
    turned = np.concatenate([angles, angles + np.pi]) % (2 * np.pi)
    order = np.argsort(turned, kind="stable")
    trios = np.stack([np.roll(order, 1), order, np.roll(order, -1)])
    gaps = np.diff(turned[trios], axis=0) % (2 * np.pi) + 1e-9
    mirrored, step = trios >= count, np.ptp(angles) / (count - 1)
    used = mirrored.any(axis=0) & ~mirrored.all(axis=0) & (gaps.max(axis=0) < 2.5 * step)
    if not used.any():
        return 0.0, np.inf
    weights = np.stack([gaps[1], -gaps.sum(axis=0), gaps[0]]) / gaps.sum(axis=0)
    views = ndimage.gaussian_filter1d(sinogram, 1.0, axis=0)[:, trios[:, used] % count]
    direct, opposite = ((views * (weights * m)[:, used]).sum(axis=1) for m in (~mirrored, mirrored))

    def misfit(twice: int) -> float:
        cells = np.arange(max(twice - n + 1, 0), min(twice + 1, n))
        a, b = direct[cells], opposite[twice - cells]
        return float((a + b).var(axis=0).sum() / ((a.var(axis=0) + b.var(axis=0)).sum() or np.nan))

    doubled = np.arange(2 * n // rim, 2 * n - 2 * n // rim)
    misfits = np.nan_to_num([misfit(twice) for twice in doubled], nan=1.0)
    best = int(misfits[1:-1].argmin()) + 1
    before, least, after = misfits[best - 1 : best + 2]
    if least > 0.5 or (curvature := before - 2 * least + after) <= 0:
        return 0.0, np.inf
    error = (2 * least / curvature / (direct.size / 8)) ** 0.5 / 2  # smoothing links the cells
    return float(doubled[best] + (before - after) / (2 * curvature)) / 2, float(error)


def zingers(sinogram: Array) -> Array | None:
    """What stray photons have added to lone values. None if there are none."""
    ring = np.ones((3, 3), bool)
    ring[1, 1] = False
    above, below = (
        f(sinogram, footprint=ring, mode="mirror")
        for f in (ndimage.maximum_filter, ndimage.minimum_filter)
    )
    beside = ndimage.correlate1d(sinogram, [-1 / 6, 2 / 3, 0, 2 / 3, -1 / 6], 0, mode="mirror")
    excess = np.maximum(sinogram - above, below - sinogram)
    lone = excess > 6 * noise_level(sinogram) + (above - below) / 4 + EDGE * np.quantile(
        sinogram, 0.99
    )
    # A thin wire is alone in its cell too, but in most views.
    if not lone.any() or lone.any(axis=0).mean() > 0.8 > np.mean(lone.sum(axis=0) > 1) * 4:
        return None
    return np.where(lone, sinogram - beside, 0)


def stripes(sinogram: Array, centre: float) -> Array | None:
    """What each cell adds to every view, which would show as a ring. None if nothing clear."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    n, count = sinogram.shape
    if n < 48 or count < 12:
        return None
    # The object moves from view to view and a stripe does not, so it stays in the typical bend.
    bends = np.diff(sinogram, 2, axis=0)
    bend = np.sort(bends, axis=1)[:, count // 4 : count - count // 4].mean(axis=1)
    doubt = 1.2 * np.median(abs(bends - bend[:, None]), axis=1) / MAD / count**0.5
    doubt = np.hypot(doubt, FAINTEST * np.ptp(sinogram) + 1e-150)

    # A round object on the axis stays too, but on both sides of it.
    cells = np.arange(n - 2)
    mirror = 2 * (centre - 1) - cells
    sharp = np.diff(bend, 2, prepend=bend[0], append=bend[-1]) / 70**0.5  # a stripe's own size
    sigma = float(np.median(abs(sharp))) / MAD
    lopsided = (sharp - np.interp(mirror, cells, sharp, 0, 0)) / 2**0.5
    uneven = min(np.median(abs(each) / (doubt / 6**0.5)) for each in (sharp, lopsided)) > 1.8 * MAD
    far = abs(bend) > 5 * np.hypot(doubt, 6**0.5 * sigma)
    steadiness = abs(np.sign(bends).mean(axis=1))
    twins = ndimage.maximum_filter1d(abs(bend) * (steadiness > 0.5), 5)
    paired = np.interp(mirror, cells, twins) > abs(bend) / 4
    lone = far & ~paired & (steadiness > 0.8)
    lone &= ndimage.morphological_gradient(np.sign(bend) * far, 3) > 1  # it bends both ways
    if not (uneven or lone.any()):
        return None

    variance = np.pad(uneven * sigma**2 + (lone * bend) ** 2, 1, constant_values=uneven * sigma**2)
    object_bend = ndimage.maximum_filter1d(abs(bend) * far * paired, 5)
    object_bend *= ~ndimage.maximum_filter1d(lone, 3)
    floor = doubt**2 + object_bend**2 + (0.03 * sigma) ** 2
    D, misfit = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n)), 0
    for _ in range(4):  # Wiener's estimate. What it leaves over is the object's own bend.
        gram = D @ sparse.diags_array(variance) @ D.T + sparse.diags_array(floor + misfit)
        found = variance * (D.T @ spsolve(gram.tocsc(), bend))
        misfit = ndimage.uniform_filter1d((D @ found - bend) ** 2, 9)
    return found
