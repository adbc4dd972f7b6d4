"""Aligns a frame to the base: by a homography for the camera, and by optical flow for the rest.

A homography takes a pixel (x, y, 1) of the base frame to its place in the other frame.
"""

from contextlib import suppress
from typing import NamedTuple

import cv2
import numpy as np

from imrestore.image.arrays import Array, Shape, thinned
from imrestore.image.sampling import shrunk
from imrestore.steps.merge.filters import blurred, dilated, enlarged, without_spikes

COARSEST, FINEST = 48, 800  # the least and the most pixels along a level's shorter side
TURNS = (0, -3, 3, -6, 6, -10, 10)  # degrees, that are tried at first
SAME_DETAIL = 0.3  # the least correlation between the coarsest levels of two shots of a scene
SAME_SHADING = 0.7  # or else that between the ranks of their shading, if they have little detail
BLANK = 2.0  # standard errors. Shading that differs by more passes the test above.
EXPLAINED = 0.7  # optical flow is used where it leaves less than this share of the squared error
REACH = 5  # pixels of a level. A larger correction has followed noise, or something that moved.
ECC_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 1e-4)


class Pyramid(NamedTuple):
    levels: dict[int, Array]  # by their factor of reduction, the coarsest first
    shading: Array  # the ranks in brightness of 16 × 16 parts
    is_blank: bool  # those parts differ by no more than noise, as in a flat or a dark frame

    def coarsest(self) -> "Pyramid":
        factor = max(self.levels)
        return self._replace(levels={factor: self.levels[factor]})


def pyramid_of(grey: Array) -> Pyramid:
    """Reduces a frame to its local contrast at several sizes, which no exposure or sky changes."""
    grey = without_spikes(grey)
    side = min(grey.shape)
    factors = [2**n for n in range(16) if side // 2**n <= FINEST]
    factors = [factor for factor in factors if side // factor >= COARSEST] or [1]
    levels = {factor: _contrast(shrunk(grey, factor)) for factor in reversed(factors)}
    parts = cv2.resize(grey, (16, 16), interpolation=cv2.INTER_AREA).ravel()
    standard_error = 1.25 * abs(grey - grey.mean()).mean() * (parts.size / grey.size) ** 0.5
    is_blank = bool(parts.std() <= BLANK * standard_error)
    return Pyramid(levels, np.searchsorted(np.sort(parts), parts), is_blank)


def _contrast(level: Array) -> Array:
    """The division keeps one bright thing that moves from outweighing a faint scene."""
    band = blurred(level, 0.8) - blurred(level, 6)
    amplitude = np.sqrt(blurred(band**2, 5))
    return band / (amplitude + np.median(thinned(amplitude)) + 0.05 * amplitude.mean() + 1e-20)


def rough_motion(base: Pyramid, other: Pyramid) -> Array | None:
    """Finds a homography to within a pixel of the coarsest level, or None if the scenes differ."""
    factor = max(base.levels)
    own, theirs = base.levels[factor], other.levels[max(other.levels)]
    if own.shape != theirs.shape:
        return None
    homography, correlation = _best_match(own, theirs)
    if correlation >= SAME_DETAIL:
        return _rescaled(homography, factor)
    a, b = (ranks - ranks.mean() for ranks in (base.shading, other.shading))
    return np.eye(3) if a @ b >= SAME_SHADING * np.sqrt((a @ a) * (b @ b)) > 0 else None


def _best_match(base: Array, other: Array) -> tuple[Array, float]:
    """Finds the turn and shift at which two small levels correlate best, and that correlation."""
    rows, columns = base.shape
    base, other = np.tanh(base), np.tanh(other)
    padded = np.pad(other, [(rows // 2,) * 2, (columns // 2,) * 2])
    found = []
    for degrees in TURNS:
        turn = cv2.getRotationMatrix2D(((columns - 1) / 2, (rows - 1) / 2), degrees, 1)
        turned = cv2.warpAffine(base, turn, (columns, rows))
        _, peak, _, (x, y) = cv2.minMaxLoc(cv2.matchTemplate(padded, turned, cv2.TM_CCORR))
        turn[:, 2] += x - columns // 2, y - rows // 2
        norms = float(np.linalg.norm(other) * np.linalg.norm(turned))
        found.append((np.vstack([turn, [0, 0, 1]]), peak / norms if norms else 0.0))
    return max(found, key=lambda candidate: candidate[1])


def camera_motion(base: Pyramid, other: Pyramid, guess: Array | None) -> Array | None:
    """Finds the homography between two frames, or None if their scenes differ.

    It is refined from coarse to fine, after Evangelidis and Psarakis, "Parametric image alignment
    using enhanced correlation coefficient maximization".
    """
    homography = rough_motion(base, other) if guess is None else guess
    if homography is None:
        return np.eye(3) if base.is_blank and other.is_blank else None
    for number, (factor, level) in enumerate(base.levels.items()):
        # A small level cannot tell a change of perspective from something that has moved.
        rigid = number == 0 and len(base.levels) > 1
        start = _rescaled(homography, 1 / factor)
        refined = _refined(level, other.levels[factor], start, rigid, rough=number < 2)
        homography = _rescaled(refined, factor)
    return homography


def _refined(base: Array, other: Array, homography: Array, rigid: bool, rough: bool) -> Array:
    """Fits the parts that agree under the estimate. A `rough` one is first fitted to all."""
    model = cv2.MOTION_EUCLIDEAN if rigid else cv2.MOTION_HOMOGRAPHY
    refined = homography.astype(np.float32)

    def refine(still: Array) -> None:
        start = refined[:2] if rigid else refined
        found = cv2.findTransformECC(base, other, start.copy(), model, ECC_STOP, still, 1)[1]
        refined[: len(found)] = found

    with suppress(cv2.error):  # it has not converged, so the last estimate stands
        if rough:
            refine(np.ones(base.shape, np.uint8))
        errors = _errors(other, _projected(base, np.linalg.inv(refined)))
        refine((errors <= 2 * np.median(thinned(errors))).view(np.uint8))
    strayed = not shifts(np.linalg.inv(homography) @ refined, base.shape).max() < REACH
    return homography if strayed else refined.astype(float)


def _rescaled(homography: Array, factor: float) -> Array:
    """Expresses a homography in the pixels of a picture that is `factor` times larger."""
    centre = (factor - 1) / 2
    zoom = np.array([[factor, 0, centre], [0, factor, centre], [0, 0, 1]])
    rescaled = zoom @ homography @ np.linalg.inv(zoom)
    return rescaled / rescaled[2, 2]


def _projected(level: Array, homography: Array) -> Array:
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(level, homography, level.shape[::-1], flags=flags)


def _errors(base: Array, other: Array) -> Array:
    return blurred((base - other) ** 2, 5)


def local_motion(base: Pyramid, other: Pyramid, homography: Array) -> Array:
    """Finds how far parts of the scene moved by themselves, as a coarse field of (x, y) in pixels.

    The flow is that of Kroeger et al., "Fast optical flow using dense inverse search". It also
    follows noise, and strays beside what has come or gone, so it is zero unless it clearly helps.
    """
    factor = min(base.levels)
    own = base.levels[factor]
    theirs = _projected(other.levels[factor], _rescaled(homography, 1 / factor))
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setPatchStride(4)  # the preset's 3 is slower, and aligns no better
    eight_bits = [(128 + 60 * level).clip(0, 255).astype(np.uint8) for level in (own, theirs)]
    flow = search.calc(eight_bits[0], eight_bits[1], np.zeros(0, np.float32))
    before = _errors(own, theirs)
    after = _errors(own, warped(theirs, _grid(own.shape) + flow, cv2.INTER_CUBIC))
    helps = (after < EXPLAINED * before) & (after < 3 * np.median(thinned(after)))
    helps = dilated(helps, 6) & (after < before)
    return flow * (factor * helps[..., None]).astype(np.float32)


def shifts(homography: Array, size: Shape) -> Array:
    """Measures how far a homography moves each point of a coarse grid."""
    x, y = np.meshgrid(np.linspace(0, size[1], 9), np.linspace(0, size[0], 9))
    places = np.dstack([x, y])
    return np.linalg.norm(cv2.perspectiveTransform(places, homography) - places, axis=2)


def places_of(size: Shape, homography: Array, flow: Array | None) -> Array:
    """Gives the place (x, y) in the other frame of each pixel of the base."""
    places = _grid(size)
    if flow is not None and flow.any():
        places += enlarged(flow, size)
    return cv2.perspectiveTransform(places, homography)


def _grid(size: Shape) -> Array:
    grid = np.empty((*size, 2), np.float32)
    grid[..., 0] = np.arange(size[1])
    grid[..., 1] = np.arange(size[0])[:, None]
    return grid


def warped(plane: Array, places: Array, kernel: int = cv2.INTER_LANCZOS4) -> Array:
    """Reads a plane at these places."""
    return cv2.remap(plane, places, None, kernel, borderMode=cv2.BORDER_REFLECT)


def warped_mask(mask: Array, places: Array) -> Array:
    """Reads a mask at these places. It is false outside the frame."""
    return cv2.remap(mask.view(np.uint8), places, None, cv2.INTER_NEAREST).view(bool)
