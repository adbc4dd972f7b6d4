"""Denoises and demosaics at once, with a network. docs/networks.md gives its limits."""

from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array
from imrestore.image.mosaic import interpolated, sampled
from imrestore.networks.parts import in_parts
from imrestore.noise.transform import Transform
from imrestore.operators.basis import opponent
from imrestore.priors.learned import AT_ONCE, MULTIPLE, PLANES, predicted_noise

ALIASING = 0.015  # what interpolation gets wrong, as noise on the scale of the roots


class Roots(NamedTuple):
    """The scale on which the colours are balanced and their noise is even: Anscombe's transform."""

    gains: Array  # of red, green and blue, which also bring the picture's white to about 1
    slope: float  # the noise's variance is slope·value + floor, before the gains
    floor: float

    @property
    def _offset(self) -> float:
        slope = self.slope * self.gains.mean()
        dark = self.floor * self.gains.mean() ** 2
        return float(np.clip(dark / (slope + 1e-12) + slope, 1e-3, 1))

    @property
    def _unit(self) -> float:
        return (1 + self._offset) ** 0.5 - self._offset**0.5

    @property
    def _transform(self) -> Transform:
        return Transform(0.5, self._offset, self._unit, knee=-self._offset / 2)

    def of(self, image: Array) -> Array:
        return self._transform.forward(self.gains[:, None, None] * image).astype("f")

    def values(self, roots: Array) -> Array:
        """The inverse of `of`."""
        return self._transform.inverse(roots) / self.gains[:, None, None]

    @property
    def sigmas(self) -> Array:
        """Of each colour's noise in a mid-tone."""
        variances = self.slope * self.gains * 0.15 + self.floor * self.gains**2
        return np.sqrt(variances / (0.15 + self._offset)) / (2 * self._unit)

    @property
    def unit(self) -> float:
        """The σ of noise and aliasing together, by which the network's planes are divided."""
        return float(np.hypot(self.sigmas.mean(), ALIASING))

    @property
    def description(self) -> Array:
        """What the network is told, in the places that `noise_description` has for a denoiser."""
        spectrum = (self.sigmas / self.unit).repeat(6)
        return np.array([*spectrum, 0, 0, self._offset**0.5, 10 * self.unit, 0, 0, 0], "f")


def network_planes(rough: Array, unit: float) -> Array:
    """Returns the learned prior's planes, for roots that were interpolated from an RGGB mosaic."""
    planes = np.zeros((sum(PLANES), *rough.shape[1:]), np.float32)
    image, _, level, limits = np.split(planes, np.cumsum(PLANES[:-1]))
    image[:] = np.tensordot(opponent(3), (rough - rough.mean()) / unit, 1)
    level[:] = 1
    limits[:3] = unit / (unit + rough.clip(0))
    return planes


def demosaiced(image: Array, pattern: str, roots: Roots, passes: int) -> Array:
    """Returns all colours from the sensor's own values in this image. A second pass sees it
    mirrored about its diagonal, which keeps the pattern.
    """
    down, across = divmod(pattern.index("R"), 2)
    mosaic = sampled(roots.of(image), pattern)
    size = image.shape[1:]
    rims = [(first, -(n + first) % MULTIPLE) for n, first in zip(size, (down, across), strict=True)]
    rough = interpolated(np.pad(mosaic, rims, "reflect"), "RGGB")

    def errors(part: Array) -> Array:
        planes = network_planes(part, roots.unit)
        total = np.zeros_like(part)
        for axis in (1, 2)[:passes]:
            found = predicted_noise("demosaicer", planes.swapaxes(1, axis), roots.description)
            total += found.swapaxes(1, axis)
        return np.tensordot(opponent(3).T * (roots.unit / passes), total, 1)

    rough -= in_parts(errors, [rough], MULTIPLE, at_once=AT_ONCE)
    return roots.values(rough[:, down:, across:][:, *map(slice, size)])
