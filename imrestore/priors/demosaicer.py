"""Denoises and demosaics at once, with a network. docs/networks.md has its card."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from imrestore.images.arrays import Array
from imrestore.images.mosaic import interpolated, sampled
from imrestore.networks.parts import in_parts
from imrestore.operators.basis import opponent
from imrestore.priors.unet import PLANES, SHRINKS, UNet

WEIGHTS = Path(__file__).with_name("demosaicer.npz")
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

    def of(self, image: Array) -> Array:
        light, knee = self.gains[:, None, None] * image + self._offset, self._offset / 2
        root = np.sqrt(np.maximum(light, knee)) + np.minimum(light - knee, 0) / (2 * knee**0.5)
        return ((root - self._offset**0.5) / self._unit).astype("f")

    def values(self, roots: Array) -> Array:
        root, knee = roots * self._unit + self._offset**0.5, (self._offset / 2) ** 0.5
        light = np.maximum(root, knee) ** 2 + np.minimum(root - knee, 0) * (2 * knee)
        return (light - self._offset) / self.gains[:, None, None]

    @property
    def sigmas(self) -> Array:
        """Of each colour's noise in a mid-tone."""
        variances = self.slope * self.gains * 0.15 + self.floor * self.gains**2
        return np.sqrt(variances / (0.15 + self._offset)) / (2 * self._unit)

    @property
    def unit(self) -> float:
        """In which the network counts."""
        return float(np.hypot(self.sigmas.mean(), ALIASING))

    @property
    def description(self) -> Array:
        facts = [
            *(self.sigmas / self.unit).repeat(6),
            0,
            0,
            self._offset**0.5,
            10 * self.unit,
            0,
            0,
            0,
        ]
        return np.array(facts, "f")


def network_planes(rough: Array, unit: float) -> Array:
    """Returns the learned prior's planes, for roots that were interpolated from an RGGB mosaic."""
    planes = np.zeros((sum(PLANES), *rough.shape[1:]), np.float32)
    planes[:3], planes[6] = np.tensordot(opponent(3), (rough - rough.mean()) / unit, 1), 1
    planes[7:10] = unit / (unit + rough.clip(0))
    return planes


def demosaiced(image: Array, pattern: str, roots: Roots, passes: int) -> Array:
    """Returns all colours from the sensor's own values in this image. A second pass sees it
    mirrored about its diagonal, which keeps the pattern.
    """
    down, across = divmod(pattern.index("R"), 2)
    mosaic, size = sampled(roots.of(image), pattern), image.shape[1:]
    rims = [(first, -(n + first) % SHRINKS) for n, first in zip(size, (down, across), strict=True)]
    rough, network = interpolated(np.pad(mosaic, rims, "reflect"), "RGGB"), UNet.stored(WEIGHTS)

    def errors(part: Array) -> Array:
        planes, total = network_planes(part, roots.unit), np.zeros_like(part)
        for axis in (1, 2)[:passes]:
            total += network(planes.swapaxes(1, axis), roots.description).swapaxes(1, axis)
        return np.tensordot(opponent(3).T * (roots.unit / passes), total, 1)

    rough -= in_parts(errors, [rough], SHRINKS, at_once=2)
    return roots.values(rough[:, down:, across:][:, *map(slice, size)])
