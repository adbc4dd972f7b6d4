"""Sharpens stars or beads, and keeps their flux.

The picture is taken as a smooth sky, sources that are not negative, and noise. Only the sources
are deconvolved, so no ring can sink below the sky. As in Högbom, "Aperture synthesis with a
non-regular distribution of interferometer baselines", they are then drawn with a narrow Gaussian,
and what they do not explain is put back.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from imrestore.blur.diagnosis import Blur
from imrestore.blur.saturation import ceiling_of
from imrestore.blur.sky import sky_of
from imrestore.blur.stars import StarBlur
from imrestore.image.arrays import Array, Shape
from imrestore.image.missing import filled, missing_in
from imrestore.image.sampling import blocks
from imrestore.image.shot import Shot
from imrestore.image.sigma import robust_sigma
from imrestore.operators import Operator
from imrestore.steps import diagnosis
from imrestore.steps.base import Shots
from imrestore.steps.deblur.deconvolution import DeconvolutionStep
from imrestore.steps.diagnosis import Diagnosis
from imrestore.steps.plan import Plan, Restored, Tile

ROUNDS, STEPS = 5, 7  # the sky is measured anew in each round
DETECTED = 4  # deviations of the filtered sky, from which light counts as a source
SKY_CELL = 1.2  # widths of the PSF at half maximum
WIDER = 3  # cells, over which no star raises the sky
DRAWN = 0.4  # the width of the Gaussian that sources are drawn with, over that of the PSF
SIGMAS_IN_A_WIDTH = 2.355


class StarDeblur(DeconvolutionStep):
    def suits(self, blur: Blur) -> bool:
        """A model, a prior, a lambda or a mask gets the ordinary deblurring with this PSF."""
        any_prior = not self.named_prior or self.named_prior.is_all_purpose
        whole = not blur.layout or blur.layout.mask is None
        open_method = self.automatic and self.iterates and any_prior
        return isinstance(blur.model, StarBlur) and whole and open_method

    def diagnose_with(self, blur: Blur, shot: Shot) -> Diagnosis:
        found = diagnosis.of_picture(shot, None, sampled=blur.sample)
        ceiling = ceiling_of(blocks(shot.pixels, 512, 8, 1 << 22))
        return replace(found, blur=replace(blur, ceiling=ceiling))

    def plan(self, shots: Shots, diagnosis: Diagnosis) -> Plan:
        assert diagnosis.blur and isinstance(diagnosis.blur.model, StarBlur)
        model = diagnosis.blur.model
        side = math.ceil(SKY_CELL * max(model.widths[-2:]))
        depth = [math.ceil(SKY_CELL * width) for width in model.widths[:-2]]
        cell = (*(side * math.ceil(d / side) for d in depth), side, side)
        channels = np.moveaxis(diagnosis.sample, 1, 0)
        return StarSharpening(
            shape=shots[0].shape,
            found=tuple(model.remarks),
            margin=tuple(10 * n for n in cell),
            period=WIDER * cell[0],
            blur=model,
            cell=cell,
            noises=tuple(_sky_noise(channel, model, cell) for channel in channels),
            ceiling=diagnosis.blur.ceiling or np.inf,
            strength=self.settings.model.strength,
            limits=self.settings.model.range,
        )


def _sky_noise(sample: Array, blur: StarBlur, cell: Shape) -> tuple[float, float]:
    """Its deviation in the blocks of one channel, and what a filter with the PSF leaves of that."""
    deviations = []
    for block in (block for block in sample if np.isfinite(block).any()):
        whole = filled(block[None], missing_in(block[None]))
        light = whole - sky_of(whole[0], cell)
        filtered = blur.operator(light.shape, "reflect").adjoint(light)
        varies = np.isfinite(block) & (light[0] != 0)
        least = 1e-5 * abs(light).max() or 1e-20
        deviations.append([max(least, robust_sigma(v[0][varies])) for v in (light, filtered)])
    sigma, filtered_sigma = np.median(deviations or [[1, 1]], axis=0)
    return float(sigma), float(filtered_sigma)


@dataclass(frozen=True, kw_only=True, eq=False)
class StarSharpening(Plan):
    name: str = "deblur"
    action: str = "sharpened the stars or beads, and kept their flux"
    blur: StarBlur
    cell: Shape
    noises: tuple[tuple[float, float], ...]  # by channel, as from `_sky_noise`
    ceiling: float
    strength: float
    limits: tuple[float, float] | None

    @property
    def choices(self) -> dict[str, Any]:
        return {"psf": self.blur.psf, "prior": "stars"}

    def run(self, tile: Tile) -> Restored:
        pairs = zip(tile.pixels, self.noises, strict=True)
        image = np.concatenate([self._sharpened(z[None], *noise) for z, noise in pairs])
        image = image.astype(tile.pixels.dtype)
        return Restored(image.clip(*self.limits) if self.limits else image)

    def _sharpened(self, z: Array, sigma: float, filtered_sigma: float) -> Array:
        from scipy import ndimage

        known, clipped = np.isfinite(z), z >= self.ceiling
        if not known.any():
            return z
        # In units of the noise, and in doubles: bright stars are a million times the faint ones.
        z = filled(z, missing_in(z)).astype(float) / sigma
        K, sky = self.blur.operator(z.shape, "reflect"), sky_of(z[0], self.cell)
        spikes = self._spikes(z - sky)
        z -= spikes
        sources = (K.adjoint(z - sky) - DETECTED * filtered_sigma / sigma).clip(0)
        # A bright star's wings raise the sky at first. An error in them must not dig a moat.
        lowest = np.minimum(sky, sky_of(z[0], tuple(WIDER * n for n in self.cell)))
        for turn in range(ROUNDS):
            if turn:
                sky = np.maximum(sky_of((z - K(sources))[0], self.cell), lowest)
            sources, left = _deconvolved(z - sky, K, sources, known, clipped)
        narrow = self.strength * DRAWN / SIGMAS_IN_A_WIDTH * np.array([0, *self.blur.widths])
        return sigma * (sky + ndimage.gaussian_filter(sources, narrow) + left + spikes)

    def _spikes(self, light: Array) -> Array:
        """The excess of hot pixels and cosmic rays, which would otherwise be made into stars."""
        from scipy import ndimage

        psf = self.blur.psf
        around = np.ones((3, 3), bool)[(None,) * (light.ndim - 2)]
        usual = ndimage.median_filter(psf, footprint=around[0]).max() / psf.max()
        ground = ndimage.median_filter(light, footprint=around)
        return np.where((light > 5) & (ground < usual / 4 * light), light - ground, 0)

    def strengthened(self, factor: float) -> Self:
        return replace(self, strength=self.strength * factor)

    def bytes_for(self, shape: Shape) -> float:
        padded = math.prod(n + k for n, k in zip(shape[1:], self.blur.psf.shape, strict=True))
        return 160 * padded + 16 * math.prod(shape)


def _deconvolved(
    light: Array, K: Operator, sources: Array, known: Array, clipped: Array
) -> tuple[Array, Array]:
    """The sources, and the light that they leave, for noise of deviation 1.

    These are Richardson and Lucy's steps, with momentum. The sources take up the misfit only where
    they outshine the noise, and the two results have the flux of the `light` between them.
    """
    before = sources
    for k in range(STEPS):
        growth = np.divide(sources, before, out=np.ones_like(sources), where=before > 0)
        ahead = sources * growth ** (k / (k + 3))
        seen = K(ahead).clip(0)
        misfit = known * np.where(clipped, (light - seen).clip(0), light - seen)
        before = sources
        sources = ahead * (1 + K.adjoint(misfit * seen / (1 + seen**2))).clip(0)
    return sources, misfit / (1 + seen**2)
