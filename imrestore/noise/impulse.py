"""Salt and pepper: a share of the pixels is black or white, whatever the scene."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from imrestore.functions import AbsoluteDistance
from imrestore.image.arrays import Array, Scalars
from imrestore.image.missing import missing_in
from imrestore.image.sampling import box_sums, planes
from imrestore.noise.base import Noise
from imrestore.noise.estimate import white_sigma
from imrestore.noise.lambda_rules import LEAST_NOISE, detail, rule

Extremes = tuple[float, float]
RAREST = 5e-4


@dataclass(frozen=True)
class Impulse(Noise):
    kind, unit, has_outliers = "impulse", "density", True
    levels, levels_text = (0, 1), "a fraction below 1, such as 0.3"

    extremes: Extremes = (0.0, 1.0)

    @classmethod
    def found_in(cls, sample: Array) -> Self | None:
        grey, (low, high) = _on_unit_scale(sample)
        return cls().fitted(sample) if has_impulses(grey, (0.0, float(high > low))) else None

    def added_to(self, image: Array, rng: "np.random.Generator") -> Array:
        assert self.level is not None
        finite = np.isfinite(image)
        black, white = image.min(initial=0, where=finite), image.max(initial=1, where=finite)
        draw = rng.random(image.shape)
        return np.where(draw < self.level, np.where(draw < self.level / 2, black, white), image)

    def fitted(self, sample: Array) -> Self:
        grey, extremes = _on_unit_scale(sample)
        extreme = (grey == 0) | (grey == 1)
        level = float(impulse_density(extreme) if self.level is None else self.level)
        sigma = (extremes[1] - extremes[0]) * white_sigma(np.where(extreme, np.nan, grey))
        return replace(self, level=level, sigma=sigma, extremes=extremes)

    @staticmethod
    def data_term(z: Array, weight: Scalars) -> AbsoluteDistance:
        return AbsoluteDistance(z, weight)

    def outliers(self, z: Array) -> Array:
        return outliers(z, self.extremes, self.level)

    def lambda_unit(self, brightness: float, sigma: float) -> float:
        return sigma

    def tv_lambda(
        self, sample: Array, scale: float, sharpness: float | None, skips_outliers: bool
    ) -> float:
        sigma, spared = max(self.sigma, LEAST_NOISE * scale), 1 - min(self.level or 0, 0.95)
        if not sharpness:
            # Past 4, λ keeps every spared pixel exactly, which is right unless they are noisy too.
            return (
                1.3 + 12 / (1 + (sigma / scale / 0.02) ** 4)
                if skips_outliers
                else rule("l1", spared)
            )
        rest = np.where(np.isin(sample, self.extremes), np.nan, sample)
        clean = rule("impulse-blur", sigma / detail(rest, self.sigma, scale), sharpness)
        return clean if skips_outliers else min(clean, rule("l1-blur", spared, sharpness))


def _on_unit_scale(sample: Array) -> tuple[Array, Extremes]:
    finite = sample if missing_in(sample) is None else sample[np.isfinite(sample)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    return planes(((sample - low) / ((high - low) or 1)).astype("f", copy=False)), (low, high)


def has_impulses(planes: Array, extremes: Extremes) -> bool:
    """Whether an extreme value turns up, pixel by independent pixel, in surroundings far from it.

    Clipped noise does so too, but with a tail of nearly extreme values. Thin lines and
    highlights do, but side by side.
    """
    low, high = extremes
    if min(planes.shape[1:]) < 5 or low == high:
        return False
    # In a black-and-white drawing, only a pixel amid the opposite colour says anything.
    apart = 0.8 if np.mean((planes == low) | (planes == high)) > 0.97 else 0.35
    for extreme, sign in ((low, 1), (high, -1)):
        hit = planes == extreme
        if np.count_nonzero(hit) < RAREST * hit.size:
            continue
        distance = (planes - extreme) * (sign / (high - low))
        centre = distance[:, 2:-2, 2:-2]
        far = box_sums(distance, 5, 5) - centre > apart * 24
        lone = far & hit[:, 2:-2, 2:-2]
        count, chances = np.count_nonzero(lone), np.count_nonzero(far)
        if count < max(RAREST * chances, 4):
            continue
        step = distance.min(where=distance > 0, initial=1)  # wide, for very low photon counts
        tail = np.count_nonzero(
            far & (centre > 0) & (centre <= (step if 0.15 < step < 0.35 else 0.15))
        )
        beside = max(
            np.count_nonzero(lone & hit[:, i : i + lone.shape[1], j : j + lone.shape[2]])
            for i, j in ((2, 3), (3, 2), (3, 3), (3, 1))
        )
        if count > 4 * tail and beside / count < count / chances + 0.1:
            return True
    return False


def outliers(image: Array, extremes: Extremes, density: float | None = None) -> Array:
    """The pixels at an extreme, except those in a region that is truly black or white.

    Such a region has windows with no value between the extremes, too large for chance. Within
    one, the majority is right.
    """
    low, high = (image == value for value in extremes)
    extreme = low | high
    if density is None:
        density = impulse_density(extreme)
    area = math.ceil(math.log(1e-5) / math.log(min(max(density, 1e-3), 0.95)))
    side = max(math.ceil(area**0.5), 2)
    trusted = np.zeros_like(extreme)
    # Squares find regions, and runs find strokes too thin for them.
    for rows, columns in ((side, side), (1, max(area, 4)), (max(area, 4), 1)):
        if rows > image.shape[-2] or columns > image.shape[-1]:
            continue
        solid = box_sums(extreme.astype(np.int16), rows, columns) == rows * columns
        if not solid.any():
            continue
        excess = box_sums(high.astype(np.int16) - low, rows, columns)
        margins = [(0, 0)] * (image.ndim - 2) + [(rows - 1,) * 2, (columns - 1,) * 2]
        clear = (1 - density) * rows * columns * (0.5 if rows == columns else 0.75)
        for pixels, majority in ((high, excess > clear), (low, excess < -clear)):
            trusted |= pixels & (
                box_sums(np.pad(solid & majority, margins).astype(np.int16), rows, columns) > 0
            )
    return extreme & ~trusted


def impulse_density(extreme: Array) -> float:
    """The share of extreme pixels next to ordinary ones, which leaves out solid regions."""
    ordinary = ~extreme
    between = ordinary[..., :-2] & ordinary[..., 2:]
    if np.count_nonzero(between) < 0.002 * extreme.size or not between.size:
        # A black-and-white image, or nearly all noise.
        return 0.9 if np.count_nonzero(ordinary) > 0.005 * extreme.size else 0.1 * extreme.mean()
    return np.count_nonzero(between & extreme[..., 1:-1]) / np.count_nonzero(between)
