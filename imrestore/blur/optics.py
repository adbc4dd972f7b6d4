"""The PSF of a fluorescence microscope, from the scalar Debye integral.

An aplanatic lens gathers light up to the angle α, where sin α = NA/n. With k = 2πn/λ, the field at
a distance r from the axis and z from the focus is

    ∫ √cos θ · J₀(kr sin θ) · exp(ikz cos θ) · sin θ dθ   over 0 ≤ θ ≤ α.

Lengths are in micrometres.
"""

import math
from typing import NamedTuple

import numpy as np

from imrestore.image.arrays import Array, Shape

RINGS = 8  # Airy radii that a PSF holds around the cone of light
FURTHEST = (63, 127, 127)  # voxels: light from further away is an even background
STOKES = 0.93  # the usual ratio of a dye's exciting to its emitted wavelength
PINHOLE = 1.0  # its diameter, in those of the Airy disc


class Lens(NamedTuple):
    aperture: float
    wavelength: float
    immersion: float

    @property
    def airy_radius(self) -> float:
        return 0.61 * self.wavelength / self.aperture

    @property
    def angle(self) -> float:
        return math.asin(self.aperture / self.immersion)

    @property
    def depth_of_focus(self) -> float:
        """From the focus to the first dark point on the axis."""
        return self.wavelength / (2 * self.immersion * math.sin(self.angle / 2) ** 2)

    def intensity(self, depths: Array, radii: Array) -> Array:
        """At each depth and radius, over that at the focus."""
        from scipy.special import j0, roots_legendre

        k, alpha = 2 * np.pi * self.immersion / self.wavelength, self.angle
        phase = k * alpha * (radii.max() + abs(depths).max() * math.sin(alpha))
        nodes, weights = roots_legendre(int(phase / 3) + 24)
        theta = (nodes + 1) * alpha / 2
        weights = weights * np.sqrt(np.cos(theta)) * np.sin(theta)
        waves = np.exp(1j * k * np.outer(depths, np.cos(theta))) * (weights / weights.sum())
        rings = j0(k * np.outer(np.sin(theta), radii))
        return np.asarray((waves.real @ rings) ** 2 + (waves.imag @ rings) ** 2)


def microscope_reach(lens: Lens, confocal: bool, voxel: tuple[float, ...], size: Shape) -> Shape:
    """How many voxels the PSF extends each way, if it is to fit an image of this size."""
    depth = min(size[0] // 2, FURTHEST[0]) * voxel[0] if len(voxel) == 3 else 0.0
    if confocal:
        depth, radius = min(depth, 3 * lens.depth_of_focus), RINGS / 2 * lens.airy_radius
    else:
        radius = RINGS * lens.airy_radius + depth * math.tan(lens.angle)
    lengths = (depth, radius, radius)[-len(voxel) :]
    return tuple(
        min(math.ceil(length / h), (n - 1) // 2, most)
        for length, h, n, most in zip(lengths, voxel, size, FURTHEST[-len(size) :], strict=True)
    )


def microscope_psf(lens: Lens, confocal: bool, voxel: tuple[float, ...], reach: Shape) -> Array:
    """With sum 1. If `voxel` has two sides, it is the focal plane."""
    depths = np.arange(reach[0] + 1) * voxel[0] if len(voxel) == 3 else np.zeros(1)
    # A pixel gathers the light over its area, which matters where it is wider than the rings.
    parts = [min(math.ceil(6 * h / lens.airy_radius), 15) | 1 for h in voxel[-2:]]
    down, across = (
        (np.arange((n + 1) * m) - m // 2) * h / m
        for n, m, h in zip(reach[-2:], parts, voxel[-2:], strict=True)
    )
    distances = np.hypot(down[:, None], across)
    # Beyond the cone and many rings there is no light worth the time.
    lit = 8 * RINGS * lens.airy_radius + depths[-1] * math.tan(lens.angle)
    step = lens.airy_radius / 48
    radii = np.arange(0, min(distances.max(), lit) + 2 * step, step)
    profiles = (_confocal if confocal else Lens.intensity)(lens, depths, radii)
    blocks = (reach[-2] + 1, parts[0], reach[-1] + 1, parts[1])
    corner = np.stack(
        [np.interp(distances, radii, p, right=0).reshape(blocks).sum((1, 3)) for p in profiles]
    )
    psf = np.pad(corner if len(voxel) == 3 else corner[0], [(n, 0) for n in reach], "reflect")
    return psf / psf.sum()


def _confocal(lens: Lens, depths: Array, radii: Array) -> Array:
    """The laser's intensity, times the share of the emitted light that passes the pinhole."""
    laser = lens._replace(wavelength=STOKES * lens.wavelength).intensity(depths, radii)
    hole, step = PINHOLE * lens.airy_radius, lens.airy_radius / 48
    circles = np.arange(step / 2, radii[-1] + hole, step)[:, None]
    # Half the angle over which a circle around the emitter runs within the pinhole.
    cosines = (circles**2 + radii**2 - hole**2) / np.maximum(2 * circles * radii, 1e-30)
    arcs = circles * np.arccos(cosines.clip(-1, 1))
    return laser * (lens.intensity(depths, circles[:, 0]) @ arcs)
